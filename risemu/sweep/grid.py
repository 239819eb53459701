"""The grid: from ``--over KEY=V1,V2`` to a checked scenario for each point."""

import itertools
import math
import pickle
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from operator import attrgetter
from typing import Any

from pydantic_core import to_jsonable_python

from riscore.errors import InputError
from riscore.scenario.code import Code, code_of_callable, read_code
from riscore.scenario.keys import check_key
from riscore.scenario.loading import PATH_KEYS, load_scenario, parse_assignment
from riscore.scenario.model import Scenario
from riscore.scenario.references import CODE_KEYS, is_reference
from risemu.sweep.ranges import is_range, range_values
from risemu.sweep.store.manifest import MAX_POINTS
from risemu.sweep.store.names import point_text, value_text

_EXAMPLE = "such as --over bs.power_dbm=10,20,30"
_TOKEN = re.compile(r""""[^"]*"|'[^']*'|.""", re.DOTALL)


def parse_over(texts: Iterable[str]) -> dict[str, list[Any]]:
    """Each ``KEY=V1,V2`` as a key and its values, with ranges written out.

    Commas in brackets or quotes part nothing.
    """
    over: dict[str, list[Any]] = {}
    for text in texts:
        key, equals, listing = (part.strip() for part in text.partition("="))
        if not equals:
            raise InputError(f"--over {text!r:.80} is not KEY=V1,V2, {_EXAMPLE}")
        check_key(key)
        if key in over:
            raise InputError(f"--over names {key} twice: give all of its values in one")
        if not all(pieces := _split(listing)):
            raise InputError(f"--over {text!r:.80} has an empty value; write it {_EXAMPLE}")
        over[key] = [value for piece in pieces for value in _values(key, piece)]
    return checked_axes(over)


def checked_axes(over: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    """Known keys, each with a list of values, that make a grid within the limit."""
    if not isinstance(over, Mapping) or not over:
        raise InputError(f"a sweep needs a key and its values, {_EXAMPLE}")
    axes = {}
    for key, values in over.items():
        check_key(key)
        listed = isinstance(values, Iterable) and not isinstance(values, str)
        axes[key] = list(itertools.islice(values, MAX_POINTS + 1)) if listed else []
        if not axes[key]:
            raise InputError(f"{key} needs a list of values to be swept")
    if math.prod(counts := [len(values) for values in axes.values()]) > MAX_POINTS:
        size = " × ".join(map(str, counts))
        raise InputError(f"the grid has {size} points; the limit is {MAX_POINTS:,}")
    return axes


def expand(
    base: Scenario, axes: dict[str, list[Any]]
) -> tuple[dict[str, list[Any]], list[Scenario]]:
    """The values as results name them, and each point's scenario, the last key fastest.

    The scenarios hold the user's code as it is now. None of it is run.
    """
    fixed = {key: [base.code.get(key, base.to_keys()[key])] for key in CODE_KEYS}
    held = {key: _held(key, values) for key, values in (fixed | axes).items()}
    names = {key: list(map(_code_name, axes[key], held[key])) for key in axes}
    unswept = {key: held[key][0] for key in fixed.keys() - axes.keys()}
    points = []
    for places in itertools.product(*(range(len(values)) for values in axes.values())):
        chosen = list(zip(axes, places, strict=True))
        with naming_the_point({key: names[key][place] for key, place in chosen}):
            changes = {key: held[key][place] for key, place in chosen}
            points.append(base.with_overrides(unswept | changes))
    over, stride = {}, len(points)
    for key, given in axes.items():
        stride //= len(given)
        values = [attrgetter(key)(point) for point in points[: len(given) * stride : stride]]
        values = to_jsonable_python(values)
        text, count = Counter(map(value_text, values)).most_common(1)[0]
        if count > 1:
            raise InputError(f"--over {key} has the value {text} more than once")
        over[key] = [
            name if isinstance(kept, Code) else value
            for name, kept, value in zip(names[key], held[key], values, strict=True)
        ]
    return over, points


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
    if is_range(text) and key not in PATH_KEYS:
        return range_values(key, text)
    return [parse_assignment(f"{key}={text}")[1]]


def _held(key: str, values: list[Any]) -> list[Any]:
    """The values with paths read as --set reads them, and with code in place of its names."""
    if key in PATH_KEYS:
        return [_locate(key, value) for value in values]
    if key not in CODE_KEYS:
        return values
    held: list[Any] = []
    taken: set[str] = set()
    for value in values:
        if isinstance(value, str) and is_reference(value):
            value = read_code(key, _locate(key, value))
        elif callable(value):
            value = _named_apart(code_of_callable(value), taken)
            taken.add(value.reference)
        # Packed now, so that a callable which cannot travel is refused before anything is written.
        held.append(pickle.loads(pickle.dumps(value)) if isinstance(value, Code) else value)
    return held


def _named_apart(code: Code, taken: set[str]) -> Code:
    """Lambdas, partials and instances of one class all have the same name."""
    names = (f"{code.reference}_{n}" if n > 1 else code.reference for n in itertools.count(1))
    return replace(code, reference=next(name for name in names if name not in taken))


def _code_name(given: Any, held: Any) -> Any:
    """Code goes by the reference that was typed, and not by its absolute path."""
    if not isinstance(held, Code):
        return given
    return given.strip() if isinstance(given, str) else held.reference


def _locate(key: str, value: Any) -> Any:
    return load_scenario(overrides={key: value}).to_keys()[key]
