"""Writing a folder's report, and reading the page back."""

import base64
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

from risemu.folder import layout
from risemu.report.writing import write_report

MARKUP = "<img src=x onerror=alert(1)>&{{7*7}}$x$"
RUN_FIGURES = {
    "MSE over time",
    "SINR over time",
    "The surface’s pattern",
    "Convergence",
    "Link delay against the deadline",
}


class Page(HTMLParser):
    """A page's words and pictures. Reading one checks that it needs nothing from elsewhere."""

    def __init__(self, file):
        super().__init__()
        self.html, self.pictures, self._words = file.read_text(encoding="utf-8"), {}, []
        self.feed(self.html)
        self.text = " ".join(" ".join(self._words).split())
        assert not re.search(r"url\(|@import|https?:", self.html)

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        assert tag not in ("script", "link", "iframe", "a")
        assert not any(name.startswith("on") for name in attributes)
        if tag == "img":
            kind, content = re.fullmatch("data:image/(.*);base64,(.*)", attributes["src"]).groups()
            self.pictures[attributes["alt"]] = picture = base64.b64decode(content)
            assert kind == "png" or ElementTree.fromstring(picture).tag.endswith("svg")

    def handle_data(self, data):
        self._words.append(data)


def report(folder):
    write_report(folder, folder / "report.html")
    return Page(folder / "report.html")


def write_table(folder, name, rows):
    columns = layout.TABLES[name]
    rows = [{"data_slots": 18} | row for row in rows]
    lines = [columns, *([row.get(column, 0) for column in columns] for row in rows)]
    (folder / name).write_text("".join(",".join(map(str, line)) + "\n" for line in lines))
