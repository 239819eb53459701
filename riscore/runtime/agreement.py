"""What two nodes must agree on before they work together: the scenario, and its features."""

import hashlib
import json
from collections.abc import Iterator
from typing import Any, get_args

from riscore.errors import InputError
from riscore.radio.schedule import pattern_count
from riscore.runtime.node import role_of, written_changes
from riscore.scenario import Scenario
from riscore.scenario.keys import KEYS, describe
from riscore.scenario.references import short_reference
from riscore.scenario.traits import ADDED, LOCAL
from riscore.wire.messages import Hello, Role

OFFERED = ("bursts", "changes", "strict", "symbols")
"""The features that our nodes list whether or not the scenario needs them."""
_SECTIONS: dict[Role, tuple[str, ...]] = {
    "bbu": ("csi", "fronthaul", "optimizer", "ris_link"),
    "channel_emulator": ("bs", "channel", "ris", "scene", "ue"),
}
"""The sections whose keys one node acts on alone, so that no feature stands for them."""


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
        "radio": ("radio.inputs", s.radio.enabled and not controller),
        "formulas": ("run.samples", not s.run.samples and not controller),
        "panels": ("[panels]", s.panels and (role != "aas" or s.csi.measured)),
        "changes": ("[[changes]]", any(change.set for change in s.changes)),
    }
    return {name: key for name, (key, needed) in features.items() if needed}


class Agreement:
    def __init__(self, name: str, scenario: Scenario) -> None:
        self._name, self._scenario = name, scenario
        self._values, defaults = _shared(scenario), _shared(Scenario())
        self.settings = {
            key: value
            for key, value in self._values.items()
            if value != defaults.get(key) or (key in KEYS and ADDED not in KEYS[key].traits)
        }
        """What this node's hello states."""
        self._needed = {role: features_of(scenario, role) for role in get_args(Role)}
        self.features = list(dict.fromkeys([*self._needed[role_of(name)], *OFFERED]))

    def check(self, hello: Hello, *, steered: bool = False) -> None:
        """Raises Mismatch unless the peer can take part. A run is `steered` if it has changes."""
        needed = self._needed[hello.role] | ({"changes": "[[changes]]"} if steered else {})
        differences = list(self._differences(hello.settings))
        for name, key in () if differences else needed.items():
            if name not in hello.features:
                setting = f"{key} = {self._values[key]}" if key in self._values else key
                raise Mismatch(
                    f'the {hello.name} lacks the feature "{name}", which {setting} needs: run '
                    "without that key, or use a node that has the feature and lists it in its hello"
                )
        if differences := differences or list(self._unstated(hello)):
            raise Mismatch(
                f"the {self._name} and the {hello.name} have different scenarios: "
                + "; ".join(differences[:5])
            )

    def _differences(self, theirs: dict[str, Any]) -> Iterator[str]:
        """A key that only the peer knows is passed over, unless the user has made it up."""
        for key, value in theirs.items():
            known = key in self._values or key.startswith(("panels.", "user."))
            if known and (ours := self._values.get(key)) != value:
                yield f"{key:.80} is {ours!r:.60} for the {self._name}, not {value!r:.60}"

    def _unstated(self, hello: Hello) -> Iterator[str]:
        """A node of an older release states all the keys that it has, and would ignore others."""
        for key, ours in self.settings.items() if "run.seed" in hello.settings else ():
            known = KEYS.get(key)
            if not known or ADDED not in known.traits or key in hello.settings:
                continue
            is_its_own = key.partition(".")[0] in _SECTIONS.get(hello.role, ())
            if is_its_own and not known.unmet(self._scenario):
                yield (
                    f"{key} is {ours!r:.60} for the {self._name}, but the {hello.name} has its "
                    "default, or is of an older release that lacks the key"
                )


def _shared(scenario: Scenario) -> dict[str, Any]:
    """Files go by their names alone. The count of patterns may follow from a local key."""
    values = scenario.model_copy(update={"changes": ()}).to_keys()
    changes = [(change.frame, change.set) for change in written_changes(scenario)]
    digest = hashlib.sha256(json.dumps(changes, sort_keys=True).encode()).hexdigest()
    return {
        key: short_reference(value) if isinstance(value, str) else value
        for key, value in values.items()
        if value != {} and LOCAL not in describe(key).traits
    } | {
        "csi.patterns": pattern_count(scenario) or None,
        "panels": [panel.name for panel in scenario.surfaces if panel.name],
        "changes": f"{len(changes)} written, with the digest {digest:.8}" if changes else None,
        "radio": scenario.radio.enabled,
    }
