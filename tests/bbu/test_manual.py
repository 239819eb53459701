"""The page on the solvers shows what its examples print."""

import re

import pytest

from harness import ROOT

PAGE = (ROOT / "docs" / "solvers.md").read_text(encoding="utf-8")
EXAMPLES = re.findall(r"```python\n(.*?)```\s+```text\n(.*?)```", PAGE, re.DOTALL)


def words_and_numbers(text):
    return re.sub(r"\d+\.\d+", "", text), [float(n) for n in re.findall(r"\d+\.\d+", text)]


@pytest.mark.parametrize("number", range(2))
def test_an_example_prints_what_is_shown(number, capsys):
    program, shown = EXAMPLES[number]
    exec(program, {})
    words, numbers = words_and_numbers(shown)
    assert words_and_numbers(capsys.readouterr().out) == (words, pytest.approx(numbers, abs=0.02))
