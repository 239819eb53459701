"""A scenario: every setting of a run, checked in full."""

import hashlib
import logging
import math
from bisect import bisect_right
from collections.abc import Iterator, Mapping
from functools import cached_property, reduce
from operator import attrgetter, getitem
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    Field,
    PlainSerializer,
    PlainValidator,
    PrivateAttr,
    ValidationError,
    model_validator,
)
from pydantic_core import to_jsonable_python

from riscore.arrays import Shapes
from riscore.errors import InputError, naming
from riscore.scenario.changes import MAX_CHANGES, Change, read_change, read_changes
from riscore.scenario.code import Code, code_of_callable, read_code
from riscore.scenario.keys import ELEMENTS, KEYS, Sections, describe, flatten, overridden
from riscore.scenario.panels import Overrides, Panel, joined, make_panels
from riscore.scenario.parameters import Parameters
from riscore.scenario.references import CODE_KEYS, anchor_code, is_reference, short_reference
from riscore.scenario.settings.carrier import BLOCK_SUBCARRIERS
from riscore.scenario.settings.links import LinkSettings
from riscore.scenario.settings.optimizer import OFFLINE_SCHEMES, RUN_SCHEMES
from riscore.scenario.settings.scene import check_places
from riscore.scenario.settings.section import explain
from riscore.scenario.settings.timing import FOREVER

MAX_CHANNEL_ENTRIES = 2**24
"""The limit on N·M·K, the size of the cascaded channel."""
MAX_FRAME_SAMPLES = 2**22
"""The limit on a frame's samples over all antennas, or over all UEs if those are more."""
THERMAL_DBM_PER_HZ = -174.0
_SCHEME = "optimizer.scheme"
_KEPT_STAGES = 256

log = logging.getLogger(__name__)


class Scenario(Sections):
    """Settings by section, as in ``scenario.bs.power_dbm``. Make one with `load_scenario`.

    >>> scenario = Scenario().with_overrides({"ris.rows": 16, "fronthaul.rate_bps": "2M"})
    >>> scenario.ris.elements, scenario.to_keys()["fronthaul.rate_bps"]
    (128, 2000000.0)
    """

    user: Annotated[
        Parameters, PlainValidator(Parameters), PlainSerializer(lambda user: user.stored)
    ] = Field(default_factory=Parameters)
    """The parameters of the user's own code."""
    panels: Overrides = Field(default_factory=dict)
    """What each panel overrides. `surfaces` has the outcome."""
    changes: Annotated[
        tuple[Change, ...],
        PlainValidator(read_changes),
        PlainSerializer(lambda changes: [change.as_table() for change in changes]),
    ] = ()

    _code: dict[str, Code] = PrivateAttr(default_factory=dict)
    _later_code: dict[str, Code] = PrivateAttr(default_factory=dict)
    """The user's schemes that the changes name, by reference."""

    def __hash__(self) -> int:
        return hash(tuple(getattr(self, name) for name in Sections.model_fields))

    def with_overrides(self, overrides: Mapping[str, Any]) -> "Scenario":
        """A copy with some keys changed, such as ``{"bs.power_dbm": 40}``."""
        kept = flatten(self.model_dump(exclude_unset=True)) | self._code
        later = anchor_code(flatten(overrides), Path.cwd())
        changed = _validated(overridden(kept, later), self._later_code)
        changed.user.read = self.user.read
        return changed

    @property
    def code(self) -> Mapping[str, Code]:
        """The user's code that was handed over or that `with_code` has read, by its key."""
        return self._code

    def with_code(self, *keys: str) -> "Scenario":
        """A copy that holds the code which these keys name, as it is now. None of it is run."""
        values = {key: attrgetter(key)(self) for key in keys or CODE_KEYS if key not in self._code}
        read = {key: read_code(key, text) for key, text in values.items() if is_reference(text)}
        named = filter(is_reference, self.schemes[1:] if _SCHEME in (keys or CODE_KEYS) else ())
        later = {name: read_code(_SCHEME, name) for name in named if name not in self._later_code}
        if not (read or later):
            return self
        holding = self.model_copy()
        holding._later_code = self._later_code | later
        return holding.with_overrides(read)

    def hashes(self, *keys: str) -> dict[str, str]:
        """The SHA-256 of the code that is held for these keys."""
        hashes = {key: code.sha256 for key, code in self._code.items() if key in keys}
        if _SCHEME in keys and self._later_code:
            each = [hashes.get(_SCHEME, ""), *(c.sha256 for c in self._later_code.values())]
            hashes[_SCHEME] = hashlib.sha256("".join(each).encode()).hexdigest()
        return hashes

    def to_keys(self) -> dict[str, Any]:
        """Every value by its dotted key, in types that JSON can hold."""
        return flatten(self.model_dump(mode="json", exclude=None if self.changes else {"changes"}))

    def value(self, key: str) -> Any:
        """Any key's value as JSON would hold it: a panel's, a part's and a user's too.

        >>> Scenario().value("ris.position_m.z"), Scenario().value("ris.elements")
        (3.0, 64)
        """
        known = describe(key)
        section, _, name = known.name.partition(".")
        if section == "user":
            return self.user.stored.get(name)
        if not name:
            return self.to_keys().get(key)
        panel = next((p for p in self.surfaces if p.name and p.name == known.panel), self)
        table = getattr(panel, section)
        whole = table.rows * table.columns if known.name == ELEMENTS else getattr(table, name)
        return to_jsonable_python(reduce(getitem, known.part, whole))

    def ignored(self) -> Iterator[str]:
        """A warning for each key that was set in vain."""
        defaults = Scenario().to_keys()
        for key, value in self.to_keys().items():
            known = describe(key)
            if known.name in KEYS and value != defaults[known.name]:
                reasons = [need.otherwise for need in known.unmet(self) if need.warns]
                yield from (f"{key} has no effect here: {reason}" for reason in reasons[:1])

    def check_design(self) -> None:
        self.optimizer.check_size(self.ris.groups, self.ue.count, self.carrier.blocks)

    @cached_property
    def surfaces(self) -> tuple[Panel, ...]:
        """The panels in alphabetical order, or the one surface of a scenario that names none."""
        return tuple(make_panels(self, self.panels))

    @cached_property
    def shapes(self) -> Shapes:
        R, N, M, K = self.carrier.blocks, self.ris.elements, self.bs.antennas, self.ue.count
        bands, flat = self.carrier.bands, self.carrier.flat
        return Shapes((R, N, M), (R, K, N), (R, K, M), (bands, M, K), flat)

    @property
    def links(self) -> dict[str, LinkSettings]:
        """The links that a run uses, by name."""
        links: dict[str, LinkSettings] = {"fronthaul": self.fronthaul}
        links |= {panel.link: panel.ris_link for panel in self.surfaces}
        return links | {"uplink": self.uplink} if self.csi.measured else links

    @property
    def bandwidth_hz(self) -> float:
        return self.carrier.blocks * self.frame.subcarriers * self.carrier.spacing_hz

    @property
    def data_symbols(self) -> int:
        """Data symbols for each UE in a slot of one resource block, or of a flat channel."""
        return self.frame.slot_symbols - self.ue.pilot_symbols

    @property
    def may_have_direct_link(self) -> bool:
        channel = self.channel
        return channel.source != "rician" if channel.direct is None else channel.direct

    @property
    def schemes(self) -> list[str]:
        """Every scheme that the scenario names, the first one first."""
        later = (change.set[_SCHEME] for change in self.changes if _SCHEME in change.set)
        named = (name if is_reference(name) else name.strip().lower() for name in later)
        return list(dict.fromkeys([self.optimizer.scheme, *named]))

    def at(self, frame: int) -> "Scenario":
        """The settings in force in a frame, as a scenario without changes.

        It is the same object until the next change of a key.

        >>> louder = Scenario().with_change(5, {"bs.power_dbm": 40})
        >>> louder.at(4).bs.power_dbm, louder.at(5).bs.power_dbm
        (30.0, 40.0)
        """
        if not self.changes:
            return self
        return self._stage(bisect_right(self.changes, frame, key=attrgetter("frame")))

    def with_change(
        self, frame: int, values: Mapping[str, Any], feedback_sinr_db: Any = None
    ) -> "Scenario":
        """A copy with one more change, as it may come during a run: it names no new code.

        Raises InputError, naming the key, for what cannot change so.
        """
        if len(self.changes) >= MAX_CHANGES:
            raise InputError(f"a run takes {MAX_CHANGES:,} changes and reports: start a new one")
        change = read_change({"frame": frame, "set": values, "feedback_sinr_db": feedback_sinr_db})
        if _SCHEME in change.set:
            change.set[_SCHEME] = self._named_scheme(change.set[_SCHEME])
        place = bisect_right(self.changes, frame, key=attrgetter("frame"))
        before = self._stage(place)
        for key in change.set:
            if key.startswith("user.") and key.removeprefix("user.") not in before.user.stored:
                raise InputError(f"the run has no {key}: give it a first value under [user]")
        changed = self.model_copy(
            update={"changes": (*self.changes[:place], change, *self.changes[place:])}
        )
        vars(changed)["_stages"] = {n: s for n, s in list(self._stages.items()) if n <= place}
        changed._stage(len(changed.changes))
        return changed

    def _named_scheme(self, wanted: Any) -> str:
        """The user's own may go without their folders."""
        choices = [*RUN_SCHEMES, *self.schemes]
        for choice in choices if isinstance(wanted, str) else ():
            if wanted.strip() in (choice, short_reference(choice)) or wanted.lower() == choice:
                return choice
        raise InputError(
            f"{_SCHEME} = {wanted!r:.80} cannot be chosen during a run, which takes a built-in "
            "scheme or one that its scenario names: "
            + ", ".join(dict.fromkeys(map(short_reference, choices)))
        )

    @cached_property
    def _stages(self) -> dict[int, "Scenario"]:
        """The first and the recently used outcomes, by the number of changes that they hold."""
        first = self.model_copy(update={"changes": ()})
        vars(first).pop("_stages", None)
        return {0: first}

    def _stage(self, count: int) -> "Scenario":
        stages = self._stages
        if stage := stages.get(count):
            return stage
        done, stage = max(known for known in list(stages.items()) if known[0] <= count)
        for number, change in enumerate(self.changes[done:count], done + 1):
            stage = stages[number] = stage._after(change, stages[0])
            for old in list(stages)[1:-_KEPT_STAGES]:
                stages.pop(old, None)
        return stage

    def _after(self, change: Change, first: "Scenario") -> "Scenario":
        if (heard := change.feedback_sinr_db) is not None and len(heard) != self.ue.count:
            raise InputError(f"sinr_db has {len(heard)} entries, but ue.count = {self.ue.count}")
        if not (values := dict(change.set)):
            return self
        if _SCHEME in values:
            if not isinstance(named := values[_SCHEME], str):
                raise InputError(f"{_SCHEME} takes a scheme's name here, or FILE.py:NAME")
            held = first._later_code | {code.reference: code for code in first.code.values()}
            values[_SCHEME] = held.get(named, named)
        after = self.with_overrides(values)
        for key in values:
            known = describe(key)
            if known.panel and known.panel not in self.panels:
                raise InputError(f"{key}: the panels are {', '.join(self.panels) or 'unnamed'}")
            if reasons := [need.otherwise for need in known.unmet(after) if need.warns]:
                raise InputError(f"{key} has no effect here: {reasons[0]}")
        if after.ue.count != self.ue.count and self.channel.file is None:
            raise InputError(
                f"ue.positions_m must keep one position for each of {self.ue.count} UEs"
            )
        if _SCHEME in values:
            if after.optimizer.scheme in OFFLINE_SCHEMES:
                raise InputError(
                    f"{_SCHEME} = {after.optimizer.scheme} is for offline designs only"
                )
            after.check_design()
        return after

    @model_validator(mode="after")
    def _derive(self) -> Self:
        """Fill in what follows from other keys."""
        if self.surfaces[0].name:
            vars(self)["ris"] = joined(self.ris, self.surfaces)
        if self.run.endless and "arrays" not in self.run.model_fields_set:
            self._follow("run", arrays=False)
        if self.radio.enabled:
            self._follow("carrier", blocks_per_precoder=self.carrier.blocks)
            if "frames" not in self.run.model_fields_set:
                self._follow("run", frames=FOREVER)
        if (figure_db := self.ue.noise_figure_db) is not None:
            noise_dbm = THERMAL_DBM_PER_HZ + 10 * math.log10(self.bandwidth_hz) + figure_db
            if self.ue.noise_dbm not in (noise_dbm, KEYS["ue.noise_dbm"].field.default):
                log.warning("ue.noise_dbm has no effect here: ue.noise_figure_db gives the noise")
            self._follow("ue", noise_dbm=noise_dbm)
        return self

    def _follow(self, section: str, **values: Any) -> None:
        """The values are not marked as set, so a copy with other keys derives them anew."""
        table = vars(self)[section] = getattr(self, section).model_copy(update=values)
        table.model_fields_set.difference_update(values)

    @model_validator(mode="after")
    def _check_pairs(self) -> Self:
        """Refuse features that cannot work together."""
        if not self.carrier.flat and self.frame.subcarriers != BLOCK_SUBCARRIERS:
            raise ValueError(
                f"frame.subcarriers = {self.frame.subcarriers} is the width of a flat channel, so "
                f"it cannot go with carrier.resource_blocks: set it to {BLOCK_SUBCARRIERS}"
            )
        if self.csi.measured and (self.csi.delay_s or self.csi.error_db is not None):
            raise ValueError(
                'csi.delay_s and csi.error_db spoil ideal CSI. With csi.source = "pilots", age and '
                "error come from uplink.delay_s and ue.power_dbm: unset the first two"
            )
        if self.optimizer.scheme == "codebook" and self.csi.inferred:
            raise ValueError(
                'optimizer.scheme = "codebook" uses no CSI, so it cannot go with csi.source = '
                '"pilots" or csi.prediction: set them to "ideal" and "none"'
            )
        return self

    @model_validator(mode="after")
    def _check_across_sections(self) -> Self:
        antennas, users = self.bs.antennas, self.ue.count
        if (entries := self.ris.elements * antennas * users) > MAX_CHANNEL_ENTRIES:
            raise ValueError(
                f"ris.rows × ris.columns × bs.antennas × ue.count is {entries}; "
                f"the limit is {MAX_CHANNEL_ENTRIES}"
            )
        samples = self.frame.data_slots * self.frame.slot_symbols * max(antennas, users)
        if samples > MAX_FRAME_SAMPLES:
            raise ValueError(
                f"frame.slots, frame.symbols, frame.subcarriers and bs.antennas (or ue.count) "
                f"make {samples} samples a frame; the limit is {MAX_FRAME_SAMPLES}. "
                "To budget for a wide carrier, set carrier.resource_blocks"
            )
        if self.data_symbols < 2:
            raise ValueError(
                "frame.symbols × frame.subcarriers, less ue.pilots if they are used, must leave "
                "at least 2 data symbols in a slot"
            )
        weights = self.optimizer.weights
        users_are_known = self.channel.file is None or "count" in self.ue.model_fields_set
        if weights is not None and users_are_known and len(weights) != users:
            raise ValueError(
                f"optimizer.weights has {len(weights)} entries, but ue.count = {users}"
            )
        if weights is not None and not any(weights):
            raise ValueError("optimizer.weights must have an entry above 0")
        check_places(self)
        return self


def from_keys(*layers: Mapping[str, Any]) -> Scenario:
    """The scenario that has these dotted keys, the later over the earlier, and else defaults."""
    return _validated(reduce(overridden, layers, dict[str, Any]()), {})


def _validated(values: dict[str, Any], later_code: dict[str, Code]) -> Scenario:
    given = {key: values[key] for key in CODE_KEYS if key in values}
    given |= {key: code_of_callable(value) for key, value in given.items() if callable(value)}
    code = {key: value for key, value in given.items() if isinstance(value, Code)}
    values = values | {key: value.reference for key, value in code.items()}
    try:
        scenario = Scenario.model_validate(_nested(values))
    except ValidationError as error:
        raise InputError(explain(error, Scenario, values)) from None
    scenario._code, scenario._later_code = code, later_code
    for count, change in enumerate(scenario.changes, 1):
        with naming(f"in the changes for frame {change.frame}"):
            scenario._stage(count)
    return scenario


def _nested(values: Mapping[str, Any]) -> dict[str, Any]:
    tables: dict[str, Any] = {}
    for key, value in values.items():
        known, table = describe(key), tables
        if known.panel:
            table = tables.setdefault("panels", {}).setdefault(known.panel, {})
        section, _, name = known.name.partition(".")
        if name:
            table.setdefault(section, {})[name] = value
        elif section:
            table[section] = value
        elif value != {}:
            raise InputError(f'{key} takes keys, as in {key}.ris.rows, or "none" to leave it out')
    return tables
