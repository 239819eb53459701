"""The docs stay true to the code."""

import re
import runpy

import pytest

from harness import ROOT
from riscore.scenario.keys import describe
from riscore.scenario.model import Scenario
from riscore.wire.messages import decode
from riscore.wire.packets import Phases

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text_of(page):
    return page.read_text(encoding="utf-8")


def test_the_page_of_keys_is_up_to_date():
    generator = runpy.run_path(ROOT / "scripts" / "document_keys.py")
    assert text_of(generator["PAGE"]) == generator["page"](), "run scripts/document_keys.py"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_paths_and_keys_exist(page):
    text = text_of(page)
    assert page == PAGES[0] or f"docs/{page.name}" in text_of(PAGES[0])
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(linked).lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]
    for path in re.findall(r"\b(?:examples|scripts|tests|benchmarks)/[\w/.]*\w", text):
        assert (ROOT / path).exists()
    named = re.findall(rf"`((?:{'|'.join(Scenario.model_fields)})\.\w+)[ `]", text)
    for key in named:
        if not key.endswith(("_late", "_dropped")):  # a sweep's columns for a panel's link
            describe(key)


def test_the_readme_shows_the_example_design():
    (design,) = re.findall(r"^```python\n(.*?)^```", text_of(PAGES[0]), re.DOTALL | re.MULTILINE)
    assert design == text_of(ROOT / "examples" / "mine.py")


def test_the_architecture_names_files_that_exist():
    named = re.findall(r"`([a-z_]+/[a-z_/.]*)`", text_of(ROOT / "docs" / "architecture.md"))
    assert len(named) > 30
    assert [path for path in named if not (ROOT / path).exists()] == []


def test_the_wire_pages_packet_decodes():
    (digits,) = re.findall(r"^95 .*", text_of(ROOT / "docs" / "wire.md"), re.MULTILINE)
    assert decode(bytes.fromhex(digits)) == Phases(258, b"\x80")
