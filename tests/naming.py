"""Checks on what a message names, which hold however it is worded.

A fact is a key, a flag, a file, a number or a value. It must stand whole, so 3 is not found in 30,
0.3 or -3. Facts may come in any order, but those in a tuple must keep theirs.
"""

import re


def naming(*facts, without=()):
    """A pattern for `match=`: the text has every one of `facts`, and none of `without`."""
    present = (f"(?=.*{_pattern(fact)})" for fact in facts)
    absent = (f"(?!.*{_pattern(fact)})" for fact in without)
    return "".join([r"(?s)\A", *present, *absent])


def names(text, *facts, without=()):
    return bool(re.search(naming(*facts, without=without), text))


def lines_naming(text, *facts):
    return [line for line in text.splitlines() if names(line, *facts)]


def _pattern(fact):
    if isinstance(fact, tuple):
        return ".*".join(map(_pattern, fact))
    text = str(fact)
    before = r"(?<![\w-])(?<!\d[.,])" if re.match(r"\w", text) else ""
    after = r"(?!\w|[.,]\d)" if re.search(r"\w\Z", text) else ""
    return before + re.escape(text) + after
