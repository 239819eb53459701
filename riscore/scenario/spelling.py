"""Finding the keys that a mistyped one may have meant."""

from collections.abc import Iterable
from difflib import SequenceMatcher

_CLOSE = 0.8
_MOST_SUGGESTIONS = 3


def close_keys(typed: str, keys: Iterable[str]) -> list[str]:
    """The closest keys, if any is close. `typed` may be misspelt, cut short or misplaced."""
    section, _, name = typed.lower().replace("-", "_").rpartition(".")
    scores = {}
    for key in keys:
        its_section, _, its_name = key.partition(".")
        likeness = _likeness(name, its_name) if section else _bare_likeness(name, key)
        if likeness >= _CLOSE:
            scores[key] = likeness + (_likeness(section, its_section) >= _CLOSE)
    best = max(scores.values(), default=0)
    return [key for key, score in scores.items() if score == best][:_MOST_SUGGESTIONS]


def _bare_likeness(name: str, key: str) -> float:
    """Of a name without a dot, such as "antennas" or "bs_antennas"."""
    whole = SequenceMatcher(None, name, key).ratio()
    return max(whole, _likeness(name, key.partition(".")[2]))


def _likeness(typed: str, name: str) -> float:
    shortened = name.startswith(f"{typed}_") or typed.startswith(f"{name}_")
    other_unit = "_" in typed and typed.rpartition("_")[0] == name.rpartition("_")[0]
    return max(SequenceMatcher(None, typed, name).ratio(), _CLOSE * (shortened or other_unit))
