"""What two nodes must agree on before they work together: the scenario, and its features."""

from collections.abc import Iterator
from typing import Any

from riscore.errors import InputError
from riscore.radio.schedule import pattern_count
from riscore.scenario import Scenario
from riscore.scenario.keys import describe
from riscore.scenario.references import short_reference
from riscore.scenario.traits import ADDED, LOCAL
from riscore.wire.messages import Hello, Role


class Mismatch(InputError):
    """A peer runs another scenario, or lacks a feature that this one uses."""


def features_of(scenario: Scenario, role: Role) -> dict[str, str]:
    """The features that change this role's conversation, each with the key that turns it on."""
    s, emulator, controller = scenario, role == "channel_emulator", role == "ris_controller"
    features = {
        "lead": ("optimizer.lead_frames", s.optimizer.lead_frames and not emulator),
        "carrier": ("carrier.resource_blocks", not s.carrier.flat and not controller),
        "pilots": ("csi.source", s.csi.measured),
        "feedback": ("optimizer.scheme", s.optimizer.hears_feedback and emulator),
        "formulas": ("run.samples", not s.run.samples and not controller),
    }
    return {name: key for name, (key, needed) in features.items() if needed}


class Agreement:
    def __init__(self, role: Role, scenario: Scenario) -> None:
        self._role, self._scenario = role, scenario
        self._values, defaults = _shared(scenario), _shared(Scenario())
        self.settings = {
            key: value
            for key, value in self._values.items()
            if value != defaults.get(key) or ADDED not in describe(key).traits
        }
        """What this node's hello states."""
        self.features = list(features_of(scenario, role))

    def check(self, hello: Hello) -> None:
        """Raises Mismatch unless the peer can take part."""
        if differences := list(self._differences(hello.settings)):
            raise Mismatch(
                f"the {self._role} and the {hello.role} have different scenarios: "
                + "; ".join(differences[:5])
            )
        for name, key in features_of(self._scenario, hello.role).items():
            if name not in hello.features:
                raise Mismatch(
                    f'the {hello.role} lacks the feature "{name}", which {key} = '
                    f"{self._values[key]} needs: run without that key, or use a node that has the "
                    "feature and lists it in its hello"
                )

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
        if LOCAL not in describe(key).traits
    }
