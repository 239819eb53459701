"""A swept key's values in words, as tables, plots, pages and messages show them."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path, PurePath
from typing import Any

from riscore.scenario.loading import PATH_KEYS
from riscore.scenario.references import CALLABLE, CODE_KEYS, is_reference, split_reference
from riscore.scenario.sources import SOURCE_KEYS, Source
from risemu import units


def value_text(value: Any) -> str:
    """A key's value as it would be typed after --set."""
    if isinstance(value, str):
        return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in value)
    if isinstance(value, list):
        return f"[{', '.join(map(value_text, value))}]"
    return "none" if value is None else str(value).lower().removesuffix(".0")


def short_source(text: str) -> str:
    """Such as ``a.mat:H[n,m]``, without the file's folder."""
    source = Source.parse(text)
    places = tuple(replace(p, file=p.file and Path(p.file.name)) for p in source.places)
    return str(replace(source, places=places))


def point_text(values: dict[str, Any]) -> str:
    return ", ".join(f"{key} = {value_text(value)}" for key, value in values.items())


def short_names(key: str, values: list[Any], longest: int = 60) -> dict[str, str]:
    """A distinct name for each value, by its repr.

    >>> list(short_names("optimizer.scheme", ["joint", "/home/me/mine.py:greedy"]).values())
    ['joint', 'greedy']
    >>> list(short_names("optimizer.scheme", ["joint", "/home/me/mine.py:joint"]).values())
    ['joint', 'mine.py:joint']
    """
    values = list({repr(value): value for value in values}.values())
    for spelled in _spellings(key, values):
        texts = list(map(value_text, spelled))
        texts = [text if len(text) <= longest else f"…{text[-longest:]}" for text in texts]
        if len(set(texts)) == len(texts):
            break
    else:
        texts = [f"{number}: {text}" for number, text in enumerate(texts, 1)]
    return dict(zip(map(repr, values), texts, strict=True))


def _spellings(key: str, values: list[Any]) -> Iterator[list[Any]]:
    """From the shortest to the longest."""
    if key in CODE_KEYS:
        yield [split_reference(str(v))[1] if is_reference(str(v)) else v for v in values]
    if key in (*CODE_KEYS, *PATH_KEYS):
        for depth in range(1, max(len(PurePath(str(value)).parts) for value in values) + 1):
            yield [_last_parts(depth, path) for path in values]
    if key in SOURCE_KEYS:
        yield [source and short_source(source) for source in values]
    if key.endswith("_bps") and all(isinstance(value, float) for value in values):
        yield [units.bit_rate(rate) if float(f"{rate:.3e}") == rate else rate for rate in values]
    yield values


def _last_parts(depth: int, path: Any) -> Any:
    if not isinstance(path, str):
        return path
    return str(PurePath(*PurePath(path).parts[-depth:])).replace(CALLABLE, "own")
