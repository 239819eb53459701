"""The grid: from ``--over KEY=V1,V2`` to a checked scenario for each point."""

import itertools
import logging
import math
import pickle
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from decimal import Decimal
from pathlib import Path
from typing import Any

from riscore.errors import InputError
from riscore.scenario.code import Code, code_of_callable, read_code
from riscore.scenario.keys import describe
from riscore.scenario.loading import PATH_KEYS, load_scenario, parse_assignment
from riscore.scenario.model import Scenario
from riscore.scenario.quantities import NUMBER, UNIT, parse_quantity
from riscore.scenario.references import CODE_KEYS, anchored_reference, is_reference
from risemu.sweep.store.manifest import MAX_POINTS, axes_of, grid_of
from risemu.sweep.store.names import point_text, value_text

_EXAMPLE = "such as --over bs.power_dbm=10,20,30"
_TOKEN = re.compile(r""""[^"]*"|'[^']*'|.""", re.DOTALL)
_PART = rf"\s*({NUMBER})\s*({UNIT})?\s*"
_RANGE = re.compile(rf"{_PART}(?::{_PART})+")
_SHOWN = 8

log = logging.getLogger(__name__)


def parse_over(texts: Iterable[str]) -> dict[str, list[Any]]:
    """Each ``KEY=V1,V2`` as a key and its values, with ranges written out.

    Commas in brackets or quotes part nothing.
    """
    over: dict[str, list[Any]] = {}
    for text in texts:
        key, equals, listing = (part.strip() for part in text.partition("="))
        if not equals:
            raise InputError(f"--over {text!r:.80} is not KEY=V1,V2, {_EXAMPLE}")
        describe(key)  # which refuses an unknown one
        if key in over:
            raise InputError(f"--over names {key} twice: give all of its values in one")
        if not all(pieces := _split(listing)):
            raise InputError(f"--over {text!r:.80} has an empty value; write it {_EXAMPLE}")
        over[key] = [value for piece in pieces for value in _values(key, piece)]
    return checked_values(over)


def checked_values(over: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    """Known keys, each with a list of values."""
    if not isinstance(over, Mapping) or not over:
        raise InputError(f"a sweep needs a key and its values, {_EXAMPLE}")
    lists = {}
    for key, values in over.items():
        if not isinstance(key, str):
            raise InputError(f"{key!r:.80} is not a key. To move keys in step, give together=")
        describe(key)  # which refuses an unknown one
        listed = isinstance(values, Iterable) and not isinstance(values, str)
        lists[key] = list(itertools.islice(values, MAX_POINTS + 1)) if listed else []
        if not lists[key]:
            raise InputError(f"{key} needs a list of values to be swept")
    return lists


def checked_groups(
    over: dict[str, list[Any]], together: Iterable[Iterable[str]]
) -> list[list[str]]:
    """The keys that move in step, in the order of `over`, if they make a grid within the limit."""
    groups: list[list[str]] = []
    for given in together:
        keys = [key.strip() for key in given.split(",")] if isinstance(given, str) else [*given]
        named = f"--together {','.join(keys):.200}"
        if unswept := [key for key in keys if key not in over]:
            raise InputError(f"{named}: {unswept[0]:.80} is not swept; give its values with --over")
        if len({*keys}) < 2 or any(key in group for group in groups for key in keys):
            raise InputError(f"{named}: name all the keys that move in step at once, as KEY,KEY")
        if len({len(over[key]) for key in keys}) > 1:
            counts = ", ".join(f"{key} has {len(over[key])}" for key in keys)
            raise InputError(f"{named}: each key needs as many values, but {counts}")
        groups.append([key for key in over if key in keys])
    axes = axes_of(over, groups)
    if math.prod(counts_of_axes := [len(over[axis[0]]) for axis in axes]) > MAX_POINTS:
        size = " × ".join(map(str, counts_of_axes))
        raise InputError(f"the grid has {size} points; the limit is {MAX_POINTS:,}")
    return [list(axis) for axis in axes if axis[1:]]


def expand(
    base: Scenario, over: dict[str, list[Any]], together: list[list[str]]
) -> tuple[dict[str, list[Any]], list[Scenario]]:
    """The values as results name them, and each point's scenario, the last key fastest.

    The scenarios hold the user's code as it is now. None of it is run.
    """
    fixed = {key: [base.code.get(key, base.value(key))] for key in CODE_KEYS}
    held = {key: _held(key, values) for key, values in (fixed | over).items()}
    names = {key: list(map(_code_name, over[key], held[key])) for key in over}
    unswept = {key: held[key][0] for key in fixed.keys() - over.keys()}
    points, stored = [], {key: dict[int, Any]() for key in over}
    for places in grid_of({key: range(len(values)) for key, values in over.items()}, together):
        with naming_the_point({key: names[key][place] for key, place in places.items()}):
            changes = {key: held[key][place] for key, place in places.items()}
            points.append(point := base.with_overrides(unswept | changes))
        for key, place in places.items():
            as_given = isinstance(changes[key], Code) or not describe(key).name  # or a whole panel
            stored[key].setdefault(place, names[key][place] if as_given else point.value(key))
    listed = {key: list(values.values()) for key, values in stored.items()}
    for axis in axes_of(over, together):
        texts = (map(value_text, listed[key]) for key in axis)
        values, count = Counter(zip(*texts, strict=True)).most_common(1)[0]
        if count > 1:
            named = f"--over {' and '.join(axis)}"
            raise InputError(f"{named} has the value {' and '.join(values)} more than once")
    return listed, points


def held_code(key: str, values: Iterable[Any]) -> list[Any]:
    """The values, with the user's code as it is now in place of its references and callables."""
    held: list[Any] = []
    for value in values:
        if isinstance(value, str) and is_reference(value):
            value = read_code(key, anchored_reference(value.strip(), Path.cwd()))
        elif callable(value):
            before = [code for code in held if isinstance(code, Code)]
            value = _named_apart(code_of_callable(value), before)
        # Packed now, so that a callable which cannot travel is refused before anything is written.
        held.append(pickle.loads(pickle.dumps(value)) if isinstance(value, Code) else value)
    return held


@contextmanager
def naming_the_point(values: dict[str, Any]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if len(values) == 1 and str(error).startswith(f"{next(iter(values))} "):
            raise
        raise InputError(f"at {point_text(values):.300}: {error}") from None


def _split(listing: str) -> list[str]:
    pieces, depth = [""], 0
    for token in _TOKEN.findall(listing):
        depth += (token == "[") - (token == "]")
        if token == "," and depth == 0:
            pieces.append("")
        else:
            pieces[-1] += token
    return [piece.strip() for piece in pieces]


def _values(key: str, text: str) -> list[Any]:
    if _RANGE.fullmatch(text) and key not in PATH_KEYS:
        return range_values(key, text)
    return [parse_assignment(f"{key}={text}")[1]]


def _held(key: str, values: list[Any]) -> list[Any]:
    """The values with paths read as --set reads them, and with code in place of its names."""
    if key in PATH_KEYS:
        return [_locate(key, value) for value in values]
    return held_code(key, values) if key in CODE_KEYS else values


def _named_apart(code: Code, others: list[Code]) -> Code:
    """Lambdas, partials and instances of one class all have the same name."""
    taken = {other.reference for other in others}
    names = (f"{code.reference}_{n}" if n > 1 else code.reference for n in itertools.count(1))
    return replace(code, reference=next(name for name in names if name not in taken))


def _code_name(given: Any, held: Any) -> Any:
    """Code goes by the reference that was typed, and not by its absolute path."""
    if not isinstance(held, Code):
        return given
    return given.strip() if isinstance(given, str) else held.reference


def _locate(key: str, value: Any) -> Any:
    return load_scenario(overrides={key: value}).to_keys()[key]


def range_values(key: str, text: str) -> list[Any]:
    """START:STOP:STEP with both ends, computed in decimal, so that 0:0.3:0.1 ends at 0.3.

    MATLAB writes START:STEP:STOP. A range that makes more values when read so is refused.

    >>> range_values("bs.power_dbm", "10:20:5"), range_values("ris_link.delay_s", "0:2ms:1ms")
    ([10, 15, 20], [0, 0.001, 0.002])
    """
    named, parts = f"--over {key}={text:.80}", [part.strip() for part in text.split(":")]
    numbers = _numbers(key, parts, named)
    if len(parts) == 2 and all(re.fullmatch(r"[-+]?\d+", part) for part in parts):
        numbers.append(Decimal(1))
    if len(numbers) != 3:
        raise InputError(f"{named}: a range is START:STOP:STEP, such as 10:40:5")
    start, stop, step = numbers
    count = _count(start, stop, step)
    if len(parts) == 3 and _count(start, step, stop) > max(count, 1):
        raise InputError(
            f"{named} looks like MATLAB's START:STEP:STOP, but a range here is START:STOP:STEP: "
            f"write {parts[0]}:{parts[2]}:{parts[1]}, or list the values with commas"
        )
    if count < 1 or (count == 1 and start != stop):
        raise InputError(
            f"{named}: steps of {step:g} do not lead from {start:g} to {stop:g}. A range is "
            "START:STOP:STEP, such as 10:40:5 or 40:10:-5"
        )
    if count > MAX_POINTS:
        raise InputError(f"{named} has too many values; the limit is {MAX_POINTS:,} points")
    values = [start + index * step for index in range(count)]
    shown = [f"{float(value):g}" for value in values]
    if count > _SHOWN:
        shown[2:-1] = ["…"]
    log.info("%s = %s", key, ", ".join(shown))
    return [int(value) if value == int(value) else float(value) for value in values]


def _numbers(key: str, parts: list[str], named: str) -> list[Decimal]:
    """In the key's own unit. A prefix on only some of the parts could be meant for all."""
    numbers, bare, scaled = [], [], []
    for place, part in enumerate(parts):
        digits, unit = re.findall(_PART, part)[0]
        is_step_in_db = place == 2 and key.endswith("_dbm") and unit.lower() == "db"
        number = Decimal(digits if is_step_in_db else repr(parse_quantity(key, part)))
        if number != Decimal(digits):
            if key.endswith("_dbm"):
                raise InputError(f"{named}: give a range of powers in dBm, or list them")
            scaled.append(unit)
        elif number and not unit:
            bare.append(part)
        numbers.append(number)
    if bare and scaled:
        raise InputError(f"{named}: give every number its unit, as in {bare[0]}{scaled[0]}")
    return numbers


def _count(start: Decimal, stop: Decimal, step: Decimal) -> int:
    return max(math.floor((stop - start) / step) + 1, 0) if step else 0
