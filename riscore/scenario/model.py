"""A scenario: every setting of a run, checked in full."""

from collections.abc import Iterator, Mapping
from operator import attrgetter
from pathlib import Path
from typing import Any, Self, get_args

from pydantic import BaseModel, ConfigDict, PrivateAttr, ValidationError, model_validator
from pydantic.fields import FieldInfo

from riscore.errors import InputError
from riscore.scenario.code import Code, code_of_callable, read_code
from riscore.scenario.quantities import read_quantities
from riscore.scenario.references import CODE_KEYS, anchor_code, is_reference
from riscore.scenario.settings.carrier import BLOCK_SUBCARRIERS, Carrier
from riscore.scenario.settings.channel import Channel
from riscore.scenario.settings.csi import Csi
from riscore.scenario.settings.hardware import Board, Surface
from riscore.scenario.settings.links import Fronthaul, RisLink, Uplink
from riscore.scenario.settings.network import Network
from riscore.scenario.settings.optimizer import Optimizer
from riscore.scenario.settings.oran import Oran
from riscore.scenario.settings.radio import BaseStation, Ris, Users
from riscore.scenario.settings.section import Section, allowed
from riscore.scenario.settings.timing import Clock, Frame, Run
from riscore.scenario.sources import anchor_sources
from riscore.scenario.spelling import close_keys

MAX_CHANNEL_ENTRIES = 2**24
"""The limit on N·M·K, the size of the cascaded channel."""
MAX_FRAME_SAMPLES = 2**22
"""The limit on a frame's samples over all antennas, or over all UEs if those are more."""
_DERIVED = {
    "ris.elements": "ris.rows and ris.columns",
    "ris.groups": "ris.group_rows and ris.group_columns",
    "carrier.bands": "carrier.resource_blocks and carrier.blocks_per_precoder",
    "frame.duration_s": "frame.slots and frame.slot_s",
}
"""What code reads from a scenario, and so what people try to set."""


class Scenario(BaseModel):
    """Settings by section, as in ``scenario.bs.power_dbm``. Make one with `load_scenario`.

    >>> scenario = Scenario().with_overrides({"ris.rows": 16, "fronthaul.rate_bps": "2M"})
    >>> scenario.ris.elements, scenario.to_keys()["fronthaul.rate_bps"]
    (128, 2000000.0)
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    run: Run = Run()
    bs: BaseStation = BaseStation()
    ue: Users = Users()
    ris: Ris = Ris()
    fronthaul: Fronthaul = Fronthaul()
    ris_link: RisLink = RisLink()
    uplink: Uplink = Uplink()
    optimizer: Optimizer = Optimizer()
    channel: Channel = Channel()
    carrier: Carrier = Carrier()
    csi: Csi = Csi()
    frame: Frame = Frame()
    clock: Clock = Clock()
    surface: Surface = Surface()
    board: Board = Board()
    network: Network = Network()
    oran: Oran = Oran()
    _code: dict[str, Code] = PrivateAttr(default_factory=dict)

    def with_overrides(self, overrides: Mapping[str, Any]) -> "Scenario":
        """A copy with some keys changed, such as ``{"bs.power_dbm": 40}``."""
        kept = flatten(self.model_dump(exclude_unset=True)) | self._code
        here = Path.cwd()
        return from_keys(kept | anchor_sources(anchor_code(flatten(overrides), here), here))

    @property
    def code(self) -> Mapping[str, Code]:
        """The user's code that was handed over or that `with_code` has read, by its key."""
        return self._code

    def with_code(self, *keys: str) -> "Scenario":
        """A copy that holds the code which these keys name, as it is now. None of it is run."""
        values = {key: attrgetter(key)(self) for key in keys or CODE_KEYS if key not in self._code}
        read = {key: read_code(key, text) for key, text in values.items() if is_reference(text)}
        return self.with_overrides(read) if read else self

    def hashes(self, *keys: str) -> dict[str, str]:
        """The SHA-256 of the code that is held for these keys."""
        return {key: code.sha256 for key, code in self._code.items() if key in keys}

    def to_keys(self) -> dict[str, Any]:
        """Every value by its dotted key, in types that JSON can hold."""
        return flatten(self.model_dump(mode="json"))

    @property
    def data_symbols(self) -> int:
        """Data symbols for each UE in a slot of one resource block, or of a flat channel."""
        return self.frame.slot_symbols - self.ue.pilot_symbols

    @property
    def may_have_direct_link(self) -> bool:
        channel = self.channel
        is_model = channel.file is None and channel.model == "rician"
        return not is_model if channel.direct is None else channel.direct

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
        if self.optimizer.scheme == "codebook" and (self.csi.measured or self.csi.prediction):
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
        sized = self.channel.file is None or {"rows", "columns"} <= self.ris.model_fields_set
        self.board.check_fit(self.ris, sized=sized)
        self.surface.check_fit(self.ris, sized=sized)
        return self


def sections() -> Iterator[tuple[str, type[Section]]]:
    for name, field in Scenario.model_fields.items():
        yield name, type(field.default)


FIELDS: dict[str, FieldInfo] = {
    f"{name}.{key}": field
    for name, section in sections()
    for key, field in section.model_fields.items()
}


def flatten(tables: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested tables as dotted keys."""
    keys: dict[str, Any] = {}
    for name, value in tables.items():
        if isinstance(value, Mapping):
            keys |= flatten(value, f"{prefix}{name}.")
        else:
            keys[f"{prefix}{name}"] = value
    return keys


def check_key(key: str) -> None:
    """Refuse an unknown key, and name the valid ones that are close to it."""
    if key in FIELDS:
        return
    if key in _DERIVED:
        raise InputError(f"unknown key {key}; that follows from {_DERIVED[key]}")
    if close := close_keys(key, FIELDS):
        raise InputError(f"unknown key {key}; did you mean {' or '.join(close)}?")
    raise InputError(f"unknown key {key}; `risemu init` lists the keys")


def read_value(key: str, value: Any) -> Any:
    """A known key's value, with quantities such as "10M" as numbers."""
    return read_quantities(key, value) if _holds_numbers(FIELDS[key].annotation) else value


def from_keys(values: Mapping[str, Any]) -> Scenario:
    """The scenario that has these dotted keys, and defaults for the rest."""
    given = {key: values[key] for key in CODE_KEYS if key in values}
    given |= {key: code_of_callable(value) for key, value in given.items() if callable(value)}
    code = {key: value for key, value in given.items() if isinstance(value, Code)}
    values = {**values, **{key: value.reference for key, value in code.items()}}
    tables: dict[str, dict[str, Any]] = {}
    for key, value in values.items():
        check_key(key)
        section, name = key.split(".")
        tables.setdefault(section, {})[name] = read_value(key, value)
    try:
        scenario = Scenario.model_validate(tables)
    except ValidationError as error:
        problems = dict.fromkeys(_explain(problem, values) for problem in error.errors())
        raise InputError("; ".join(problems)) from None
    scenario._code = code
    return scenario


def _holds_numbers(kind: Any) -> bool:
    return kind in (int, float) or any(map(_holds_numbers, get_args(kind)))


def _explain(problem: Mapping[str, Any], values: Mapping[str, Any]) -> str:
    if len(problem["loc"]) < 2:  # a check across keys, which words its own message
        return str(problem["msg"]).removeprefix("Value error, ")
    key = ".".join(map(str, problem["loc"][:2]))
    return f"{key} = {values[key]!r:.80} is not allowed: it must be {allowed(FIELDS[key])}"
