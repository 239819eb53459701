"""Writing a folder's report, and reading the page back."""

import base64
import re
from collections import Counter
from html.parser import HTMLParser
from xml.etree import ElementTree

from risemu.folder import layout
from risemu.report import write_report

MARKUP = "<img src=x onerror=alert(1)>&{{7*7}}$x$"
RUN_FIGURES = Counter(users=2, design=2, links=1)
"""By section: the MSE and the SINR, the pattern and the convergence, and the links' delays."""


class Page(HTMLParser):
    """A page's parts and pictures. Reading one checks that it needs nothing from elsewhere."""

    def __init__(self, file):
        super().__init__()
        self.html, self.pictures = file.read_text(encoding="utf-8"), {}
        self._tree = ElementTree.TreeBuilder()
        self.feed(self.html.strip())
        self._root = self._tree.close()
        self.text = _text_of(self._root)
        assert not re.search(r"url\(|@import|https?:", self.html)

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        assert tag not in ("script", "link", "iframe", "a")
        assert not any(name.startswith("on") for name in attributes)
        self._tree.start(tag, attributes)
        if tag in ("img", "meta", "wbr"):
            self._tree.end(tag)
        if tag == "img":
            kind, content = re.fullmatch("data:image/(.*);base64,(.*)", attributes["src"]).groups()
            self.pictures[attributes["alt"]] = picture = base64.b64decode(content)
            assert kind == "png" or ElementTree.fromstring(picture).tag.endswith("svg")

    def handle_endtag(self, tag):
        self._tree.end(tag)

    def handle_data(self, data):
        self._tree.data(data)

    def select(self, selector):
        """The elements that a selector such as `#answer .tile p` picks, as in CSS."""
        found = [self._root]
        for step in selector.split():
            found = [e for above in found for e in above.iterfind(".//*") if step in _marks_of(e)]
        return found

    def texts(self, selector):
        return [_text_of(element) for element in self.select(selector)]

    def text_in(self, selector):
        (text,) = self.texts(selector)
        return text

    def rows(self, selector):
        """The texts of the cells in each row of these tables' bodies."""
        return [[_text_of(cell) for cell in row] for row in self.select(f"{selector} tbody tr")]

    @property
    def figures(self):
        """How many pictures each section has."""
        return +Counter({e.get("id"): len(e.findall(".//img")) for e in self.select("section")})


def _marks_of(element):
    classes = element.get("class", "").split()
    return [element.tag, f"#{element.get('id')}", *(f".{name}" for name in classes)]


def _text_of(element):
    return " ".join(" ".join(element.itertext()).split())


def report(folder):
    write_report(folder, folder / "report.html")
    return Page(folder / "report.html")


def write_table(folder, name, rows):
    columns = layout.TABLES[name]
    rows = [{"data_slots": 18} | row for row in rows]
    lines = [columns, *([row.get(column, 0) for column in columns] for row in rows)]
    (folder / name).write_text("".join(",".join(map(str, line)) + "\n" for line in lines))
