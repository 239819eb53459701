"""What two nodes must agree on before they work together: the scenario, and its features."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from riscore.errors import InputError
from riscore.radio.schedule import pattern_count
from riscore.scenario import Scenario
from riscore.scenario.references import short_reference
from riscore.wire.messages import Hello, Role

LOCAL_KEYS = ("network.", "channel.file", "board.port", "run.arrays")
"""Settings that may differ from host to host."""
_OPTIONAL_KEYS = (
    "carrier.",
    "channel.delay_spread_s",
    "channel.model",
    "channel.profile",
    "csi.bits",
    "csi.estimator",
    "csi.patterns",
    "csi.prediction",
    "csi.source",
    "csi.table",
    "fronthaul.copies",
    "optimizer.lead_frames",
    "oran.user_plane",
    "ris_link.copies",
    "run.samples",
    "ue.power_dbm",
    "uplink.",
)
"""Stated only when they are off their defaults, since a peer need not know them."""


class Mismatch(InputError):
    """A peer runs another scenario, or lacks a feature that this one uses."""


@dataclass(frozen=True)
class _Feature:
    key: str
    is_used: Callable[[Scenario], Any]
    roles: tuple[Role, ...]
    """The nodes whose conversation it changes."""


_FEATURES = {
    "lead": _Feature(
        "optimizer.lead_frames", lambda s: s.optimizer.lead_frames, ("bbu", "aas", "ris_controller")
    ),
    "carrier": _Feature(
        "carrier.resource_blocks", lambda s: not s.carrier.flat, ("bbu", "aas", "channel_emulator")
    ),
    "pilots": _Feature(
        "csi.source", lambda s: s.csi.measured, ("bbu", "aas", "ris_controller", "channel_emulator")
    ),
    "feedback": _Feature(
        "optimizer.scheme", lambda s: s.optimizer.hears_feedback, ("channel_emulator",)
    ),
    "formulas": _Feature(
        "run.samples", lambda s: not s.run.samples, ("bbu", "aas", "channel_emulator")
    ),
}


class Agreement:
    def __init__(self, role: Role, scenario: Scenario) -> None:
        self._role, self._scenario = role, scenario
        self._values, defaults = _shared(scenario), _shared(Scenario())
        self.settings = {
            key: value
            for key, value in self._values.items()
            if value != defaults[key] or not key.startswith(_OPTIONAL_KEYS)
        }
        """What this node's hello states."""
        self.features = self._needed_of(role)

    def check(self, hello: Hello) -> None:
        """Raises Mismatch unless the peer can take part."""
        if differences := list(self._differences(hello.settings)):
            raise Mismatch(
                f"the {self._role} and the {hello.role} have different scenarios: "
                + "; ".join(differences[:5])
            )
        for name in self._needed_of(hello.role):
            if name not in hello.features:
                key = _FEATURES[name].key
                raise Mismatch(
                    f'the {hello.role} lacks the feature "{name}", which {key} = '
                    f"{self._values[key]} needs: run without that key, or use a node that has the "
                    "feature and lists it in its hello"
                )

    def _needed_of(self, role: Role) -> list[str]:
        used = ((name, f) for name, f in _FEATURES.items() if f.is_used(self._scenario))
        return [name for name, feature in used if role in feature.roles]

    def _differences(self, theirs: dict[str, Any]) -> Iterator[str]:
        for key, ours in self._values.items():
            if key in theirs and theirs[key] != ours:
                yield f"{key} is {ours!r:.60} for the {self._role}, not {theirs[key]!r:.60}"


def _shared(scenario: Scenario) -> dict[str, Any]:
    """Files go by their names alone. The count of patterns may follow from a local key."""
    values = scenario.to_keys() | {"csi.patterns": pattern_count(scenario) or None}
    return {
        key: short_reference(value) if isinstance(value, str) else value
        for key, value in values.items()
        if not key.startswith(LOCAL_KEYS)
    }
