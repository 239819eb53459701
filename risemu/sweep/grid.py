"""The grid: from ``--over KEY=V1,V2`` to a checked scenario for each point."""

import itertools
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from riscore.errors import InputError
from riscore.scenario.loading import PATH_KEYS, load_scenario, parse_assignment
from riscore.scenario.model import Scenario, check_key
from risemu.sweep.store.manifest import MAX_POINTS, point_text, value_text

_EXAMPLE = "such as --over bs.power_dbm=10,20,30"
_TOKEN = re.compile(r""""[^"]*"|'[^']*'|.""", re.DOTALL)


def parse_over(texts: Iterable[str]) -> dict[str, list[Any]]:
    """Each ``KEY=V1,V2`` as a key and its values. Commas in brackets or quotes part nothing."""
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
        over[key] = [parse_assignment(f"{key}={piece}")[1] for piece in pieces]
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
    """The values as scenarios hold them, and each point's scenario, the last key fastest."""
    located = [[_locate(key, value) for value in values] for key, values in axes.items()]
    points = []
    for values in itertools.product(*located):
        changes = dict(zip(axes, values, strict=True))
        with naming_the_point(changes):
            points.append(base.with_overrides(changes))
    over, stride = {}, len(points)
    for key, given in axes.items():
        stride //= len(given)
        over[key] = [point.to_keys()[key] for point in points[: len(given) * stride : stride]]
        text, count = Counter(map(value_text, over[key])).most_common(1)[0]
        if count > 1:
            raise InputError(f"--over {key} has the value {text} more than once")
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


def _locate(key: str, value: Any) -> Any:
    """A path is read as --set reads it."""
    return load_scenario(overrides={key: value}).to_keys()[key] if key in PATH_KEYS else value
