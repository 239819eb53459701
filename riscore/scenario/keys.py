"""Dotted keys: which there are, what each says of itself, and how later ones override earlier."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from difflib import SequenceMatcher, get_close_matches
from functools import cached_property, lru_cache
from typing import Any, get_args

from pydantic import BaseModel, ConfigDict, Field
from pydantic.fields import FieldInfo

from riscore.errors import InputError, naming, warn_once
from riscore.scenario.quantities import read_quantities
from riscore.scenario.settings.carrier import Carrier
from riscore.scenario.settings.channel import Channel
from riscore.scenario.settings.csi import Csi
from riscore.scenario.settings.hardware import Board, Surface
from riscore.scenario.settings.links import Fronthaul, RisLink, Uplink
from riscore.scenario.settings.network import Network
from riscore.scenario.settings.optimizer import Optimizer
from riscore.scenario.settings.oran import Oran
from riscore.scenario.settings.radio import MAX_ELEMENTS, BaseStation, Ris, Users
from riscore.scenario.settings.samples import Radio
from riscore.scenario.settings.scene import Scene
from riscore.scenario.settings.section import Section, allowed, is_unset
from riscore.scenario.settings.timing import Clock, Frame, RunSettings
from riscore.scenario.traits import (
    ADDED,
    COMMON,
    EVERYWHERE,
    LIVE,
    RUNS_ONLY,
    Displaces,
    Needs,
    Scope,
    Trait,
)

PANEL_SECTIONS = ("ris", "surface", "ris_link", "board")
"""The sections that each panel may override."""
ELEMENTS = "ris.elements"
_PANEL_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,31}")
_AXES = {"x": 0, "y": 1, "z": 2}
_DERIVED = {
    "ris.groups": "ris.group_rows and ris.group_columns",
    "carrier.bands": "carrier.resource_blocks and carrier.blocks_per_precoder",
    "frame.duration_s": "frame.slots and frame.slot_s",
}
"""What code reads from a scenario, and so what people try to set."""
_CLOSE = 0.8


class Sections(BaseModel):
    """The tables whose keys are fixed."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    run: RunSettings = RunSettings()
    bs: BaseStation = BaseStation()
    ue: Users = Users()
    ris: Ris = Ris()
    fronthaul: Fronthaul = Fronthaul()
    ris_link: RisLink = RisLink()
    uplink: Uplink = Uplink()
    optimizer: Optimizer = Optimizer()
    channel: Channel = Channel()
    scene: Scene = Scene()
    carrier: Carrier = Carrier()
    csi: Csi = Csi()
    frame: Frame = Frame()
    clock: Clock = Clock()
    surface: Surface = Surface()
    board: Board = Board()
    radio: Radio = Radio()
    network: Network = Network()
    oran: Oran = Oran()


@dataclass(frozen=True)
class Key:
    """All that is known of a key.

    >>> key = describe("panels.east.ris.position_m.x")
    >>> key.panel, key.name, key.part, LIVE in key.traits
    ('east', 'ris.position_m', (0,), False)
    """

    name: str
    """Without a panel before it, and without a part after it."""
    field: FieldInfo
    traits: frozenset[Trait]
    scope: Scope
    needs: tuple[Needs, ...] = ()
    displaces: tuple[str, ...] = ()
    panel: str = ""
    part: tuple[int, ...] = ()
    """The place in a list that it names."""

    @property
    def prefix(self) -> str:
        return f"panels.{self.panel}." if self.panel else ""

    @cached_property
    def kinds(self) -> set[Any]:
        """The types that its value is built from."""
        return _origins(self.field.annotation)

    def unmet(self, scenario: Any) -> list[Needs]:
        """The reasons for which it has no effect in this scenario."""
        section, _, name = self.name.partition(".")
        overriding = [name in own.get(section, ()) for own in scenario.panels.values()]
        if overriding and all(overriding) and not self.panel:
            reason = f"every panel has its own, as in {scenario.surfaces[0].key(self.name)}"
            return [Needs(lambda _: False, reason, warns=True)]
        return [need for need in self.needs if not need.is_met(scenario)]


def sections() -> Iterator[tuple[str, type[Section]]]:
    for name, field in Sections.model_fields.items():
        yield name, type(field.default)


def _key(name: str, field: FieldInfo, *inherited: object) -> Key:
    marks = [*field.metadata, *inherited]
    return Key(
        name,
        field,
        traits=frozenset(mark for mark in marks if isinstance(mark, Trait)),
        scope=next((mark for mark in marks if isinstance(mark, Scope)), EVERYWHERE),
        needs=tuple(mark for mark in marks if isinstance(mark, Needs)),
        displaces=tuple(mark.key for mark in marks if isinstance(mark, Displaces)),
    )


KEYS: dict[str, Key] = {
    f"{name}.{key}": _key(f"{name}.{key}", field, *section.traits)
    for name, section in sections()
    for key, field in section.model_fields.items()
}
"""The keys that every scenario has a value for."""


def _other(name: str, kind: Any, description: str, *marks: object, **limits: Any) -> Key:
    field = FieldInfo.from_annotated_attribute(kind, Field(None, description=description, **limits))
    return _key(name, field, ADDED, *marks)


_OTHERS = {
    key.name: key
    for key in (
        _other(
            ELEMENTS,
            int,
            "N. It sets ris.rows and ris.columns, as nearly square as N divides.",
            COMMON,
            ge=1,
            le=MAX_ELEMENTS,
        ),
        _other("changes", list, "Settings that change during the run.", RUNS_ONLY),
    )
}
_USER = _other("user", object, "A parameter of your own design or channel.", LIVE)
_PANEL = _other("", dict, "A panel that overrides nothing.")


@lru_cache(maxsize=1024)
def describe(key: str) -> Key:
    """Raises InputError for an unknown key, and names the valid ones that are close to it."""
    if found := KEYS.get(key) or _OTHERS.get(key):
        return found
    first, _, rest = key.partition(".")
    if first == "user" and rest and key.isprintable() and len(key) <= 200:
        return replace(_USER, name=key)
    if first == "panels" and rest:
        return _describe_in_panel(*rest.partition(".")[::2])
    name, *part = rest.split(".")
    if (found := KEYS.get(f"{first}.{name}")) and tuple in found.kinds:
        if not all(word in _AXES or re.fullmatch("[0-9]{1,6}", word) for word in part):
            raise InputError(f"unknown key {key}; a part of {found.name} is x, y, z, or 0, 1, …")
        return replace(found, part=tuple(int(_AXES.get(word, word)) for word in part))
    if first in PANEL_SECTIONS and (own := ".".join([first, *part])) in KEYS:
        raise InputError(f"unknown key {key}; for one panel, write panels.{name}.{own}")
    if key in _DERIVED:
        raise InputError(f"unknown key {key}; that follows from {_DERIVED[key]}")
    if close := _close_keys(key[:200]):
        raise InputError(f"unknown key {key}; did you mean {' or '.join(close)}?")
    raise InputError(f"unknown key {key:.200}; `risemu init` lists the keys")


def _describe_in_panel(panel: str, key: str) -> Key:
    if not _PANEL_NAME.fullmatch(panel) or panel in PANEL_SECTIONS:
        raise InputError(
            f"panels.{panel:.80}: a panel needs a name of up to 32 letters, digits, - and _, as in "
            "panels.east.ris.rows"
        )
    with naming(f"in panels.{panel}"):
        found = describe(key) if key else _PANEL
    if key and key.partition(".")[0] not in PANEL_SECTIONS:
        raise InputError(
            f"panels.{panel}.{key}: a panel has only the keys of {', '.join(PANEL_SECTIONS)}. "
            f"Set {key} for the whole scenario"
        )
    return replace(found, panel=panel)


def read_value(key: str, value: Any) -> Any:
    """A key's value, with arrays as lists, and with quantities such as "10M" as numbers."""
    known, value = describe(key), _as_lists(value)
    numeric = {int, float} & known.kinds
    return read_quantities(known.name, value) if numeric else value


def flatten(tables: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested tables as dotted keys. A panel that overrides nothing stays, as an empty table."""
    keys: dict[str, Any] = {}
    for name, value in tables.items():
        key = f"{prefix}{name}"
        if isinstance(value, Mapping) and (value or key.rpartition(".")[0] != "panels"):
            keys |= flatten(value, f"{key}.")
        else:
            keys[key] = value
    return keys


def overridden(earlier: Mapping[str, Any], later: Mapping[str, Any]) -> dict[str, Any]:
    """Both sets of keys as one, in which every key is whole.

    >>> overridden({"ris.rows": 2}, {"ris.elements": 12, "ue.distance_m.1": "0.1km"})
    {'ris.rows': 3, 'ris.columns': 4, 'ue.distance_m': [20.0, 100.0]}
    """
    values = dict(earlier)
    described = {text: describe(text) for text in later}
    for text in sorted(later, key=lambda t: bool(described[t].part) or t.endswith(ELEMENTS)):
        key, value = described[text], read_value(text, later[text])
        whole = key.prefix + key.name
        if key.name == ELEMENTS:
            values |= _sides(key, value, values, later)
        elif key.part:
            inherited = values.get(key.name, key.field.default)
            values[whole] = _with_part(values.get(whole, inherited), key.part, value, text, whole)
        elif not key.name and is_unset(value):
            values = {k: v for k, v in values.items() if not f"{k}.".startswith(key.prefix)}
        else:
            values[text] = value
    for text, key in described.items():
        for other in () if is_unset(later[text]) else key.displaces:
            default = _as_lists(KEYS[other].field.default)
            if _as_lists(later.get(other, default)) == default and not _is_idle(key, later):
                values.pop(other, None)
    _warn_of_new_panels(earlier, described.values())
    return values


def _is_idle(key: Key, layer: Mapping[str, Any]) -> bool:
    """Whether it is only listed at its default, as `risemu init` lists it, beside its rival."""
    at_default = _as_lists(layer.get(key.name)) == _as_lists(key.field.default)
    return at_default and all(other in layer for other in key.displaces)


def _warn_of_new_panels(earlier: Iterable[str], later: Iterable[Key]) -> None:
    if not (named := {key.panel for key in later if key.name} - {""}):
        return
    known = {describe(text).panel for text in earlier} - {""}
    for name in sorted(named - known):
        for meant in get_close_matches(name, known, n=1, cutoff=0.78):
            warn_once(f"panels.{name} adds a surface. Did you mean panels.{meant}?")


def _sides(
    key: Key, elements: Any, values: Mapping[str, Any], beside: Mapping[str, Any]
) -> dict[str, int]:
    """The squarest rows and columns that whole groups tile, unless one is given beside N."""
    named, names = key.prefix + ELEMENTS, [f"{key.prefix}ris.{s}" for s in ("rows", "columns")]
    if isinstance(elements, bool) or elements not in range(1, MAX_ELEMENTS + 1):
        raise InputError(
            f"{named} = {elements!r:.80} is not allowed: it must be {allowed(key.field)}"
        )
    shapes = squarest_shapes(int(elements))
    for axis, name in enumerate(names):
        if name in beside and not (shapes := [s for s in shapes if s[axis] == values[name]]):
            raise InputError(
                f"{named} = {elements} does not go with {name} = {values[name]!r:.80}: leave out "
                f"{' and '.join(names)}"
            )
    group = [
        values.get(key.prefix + name, values.get(name, 1))
        for name in ("ris.group_rows", "ris.group_columns")
    ]
    tiled = (s for s in shapes if all(g in _divisors(n) for n, g in zip(s, group, strict=True)))
    return dict(zip(names, next(tiled, shapes[0]), strict=True))


def squarest_shapes(elements: int) -> list[tuple[int, int]]:
    """Every (rows, columns) with so many elements: the squarest first, and wide before tall."""
    shapes = [(rows, elements // rows) for rows in _divisors(elements)]
    return sorted(shapes, key=max)


def _divisors(number: int) -> list[int]:
    low = [d for d in range(1, math.isqrt(number) + 1) if number % d == 0]
    return sorted({*low, *(number // d for d in low)})


def _with_part(items: Any, part: tuple[int, ...], value: Any, text: str, whole: str) -> Any:
    if not part:
        return value
    if not isinstance(items, list | tuple) or part[0] >= len(items):
        raise InputError(
            f"{text} names a part that {whole} does not have: give the whole list first. Parts "
            "are counted from 0"
        )
    changed = list(items)
    changed[part[0]] = _with_part(items[part[0]], part[1:], value, text, whole)
    return changed


def _as_lists(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_as_lists(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


def _origins(kind: Any) -> set[Any]:
    return {getattr(kind, "__origin__", kind)}.union(*map(_origins, get_args(kind)))


def _close_keys(typed: str) -> list[str]:
    """The closest keys, if any is close. `typed` may be misspelt, cut short or misplaced."""
    section, _, name = typed.lower().replace("-", "_").rpartition(".")
    scores = {}
    for key in (*KEYS, ELEMENTS):
        its_section, _, its_name = key.partition(".")
        likeness = _likeness(name, its_name)
        if not section:  # as in "bs_antennas"
            likeness = max(likeness, SequenceMatcher(None, name, key).ratio())
        if likeness >= _CLOSE:
            scores[key] = likeness + (_likeness(section, its_section) >= _CLOSE)
    best = max(scores.values(), default=0)
    return [key for key, score in scores.items() if score == best][:3]


def _likeness(typed: str, name: str) -> float:
    shortened = name.startswith(f"{typed}_") or typed.startswith(f"{name}_")
    other_unit = "_" in typed and typed.rpartition("_")[0] == name.rpartition("_")[0]
    return max(SequenceMatcher(None, typed, name).ratio(), _CLOSE * (shortened or other_unit))
