"""One look for every figure. Series differ in marker as well as in colour.

Figures are made without pyplot, so they need no display and leave a notebook's settings alone.
Draw them within `styled`, which also serves as a decorator: ``@styled()``.
"""

import io
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.text import Text

from riscore.errors import warn_once
from risemu.folder.saving import write_file

COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#000000", "#8C8C8C")
"""Okabe and Ito's palette for colour-blind readers, with grey in place of its faint yellow."""
MARKERS = ("o", "s", "^", "v", "D", "P", "X", "*")
COLOUR_MAP = "viridis"

KINDS = ("png", "pdf", "svg")

_TICKS = {"direction": "in", "labelsize": 8, "major.width": 0.6}
_STYLE: dict[Any, Any] = {
    "axes.axisbelow": True,
    "axes.edgecolor": "#555555",
    "axes.grid": True,
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10.5,
    "figure.titlesize": 11,
    "font.size": 10,
    "grid.color": "#E4E4E4",
    "image.cmap": COLOUR_MAP,
    "legend.fontsize": 9,
    "legend.frameon": False,
    "legend.title_fontsize": 9,
    "lines.linewidth": 1.6,
    "lines.markersize": 5,
    "pdf.fonttype": 42,  # TrueType, since publishers refuse the default Type 3
    "savefig.dpi": 150,
    "svg.hashsalt": "risemu",
}
_PAPER: dict[Any, Any] = {
    "axes.edgecolor": "black",
    "axes.linewidth": 0.6,
    "axes.spines.right": True,
    "axes.spines.top": True,
    "axes.titlesize": 9,
    "font.size": 9,
    "grid.linewidth": 0.5,
    "legend.columnspacing": 1.2,
    "legend.fontsize": 8,
    "legend.handlelength": 2.8,
    "legend.handletextpad": 0.5,
    "legend.labelspacing": 0.3,
    "legend.title_fontsize": 8,
    "lines.linewidth": 1.1,
    "lines.markersize": 4.5,
    "mathtext.fontset": "stix",
    "savefig.dpi": 600,
    **{f"{axis}tick.{name}": value for axis in "xy" for name, value in _TICKS.items()},
}
"""For print at the figure's own size, beside text in Times."""
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_CJK_FONTS = re.compile(
    r"CJK|Noto Sans (SC|TC|JP|KR)|Source Han|WenQuanYi|Droid Sans Fallback|IPA\w*Gothic|PingFang"
    r"|Hiragino Sans|Arial Unicode|YaHei|Yu Gothic|Malgun"
)
_MISSING_GLYPH = re.compile(r"Glyph \d+ .*missing from|Matplotlib currently does not support")
_UNDATED: dict[str, dict[str, Any]] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}


@contextmanager
def styled(paper: bool = False) -> Iterator[None]:
    """A letter that the main font lacks is taken from another that is installed."""
    families = [*["STIXGeneral"] * paper, "DejaVu Sans", *_fallback_fonts()]
    style: dict[Any, Any] = _STYLE | (_PAPER if paper else {}) | {"font.family": families}
    with matplotlib.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", _MISSING_GLYPH.pattern)
        yield


class StyledFigure(Figure):
    """It keeps its look whoever saves it, and a notebook shows it."""

    for_paper = False

    def savefig(self, fname: Any, **options: Any) -> None:
        is_svg = options.get("format") == "svg" or str(fname).lower().endswith(".svg")
        with styled(self.for_paper):
            if (lacking := _lacking_letters(self)) and is_svg:
                matplotlib.rcParams["svg.fonttype"] = "none"  # its viewer has fonts of its own
            elif lacking:
                warn_once(
                    f"no installed font has the letters {lacking:.20}, so a PDF or PNG shows boxes "
                    "for them. Install one, such as Noto Sans CJK, and delete Matplotlib's list of "
                    f"fonts in {matplotlib.get_cachedir()}"
                )
            super().savefig(fname, **options)

    def _repr_png_(self) -> bytes:
        self.savefig(stream := io.BytesIO(), format="png", dpi=150)
        return stream.getvalue()


def new_figure(
    rows: int = 1,
    columns: int = 1,
    size: tuple[float, float] = (7.0, 4.4),
    *,
    paper: bool = False,
    **subplots: Any,
) -> tuple[Figure, list[Axes]]:
    """A figure of this size in inches, and its panels row by row."""
    with styled(paper):
        figure = StyledFigure(figsize=size, layout="constrained")
        figure.for_paper = paper
        return figure, list(figure.subplots(rows, columns, squeeze=False, **subplots).flat)


def series(index: int) -> dict[str, Any]:
    """The colour and marker of a figure's series. The first 64 all differ."""
    lap, place = divmod(index, len(COLOURS))
    return {"color": COLOURS[place], "marker": MARKERS[(place + lap) % len(MARKERS)]}


def greyscale_series(index: int) -> dict[str, Any]:
    """The same with a line of its own, and an open marker, which hides no curve beneath it."""
    return series(index) | {"linestyle": _DASHES[index % len(_DASHES)], "markerfacecolor": "none"}


@styled()
def render(figure: Figure, kind: str) -> bytes:
    """The figure as a file of one of the `KINDS`. The same figure always gives the same bytes."""
    stream = io.BytesIO()
    figure.savefig(stream, format=kind, metadata=_UNDATED.get(kind))
    return stream.getvalue()


def files_of(figures: Mapping[str, Figure]) -> dict[str, bytes]:
    """The contents of NAME.png and NAME.pdf, for each figure by its name."""
    files = {}
    for name, figure in figures.items():
        files[f"{name}.png"] = render(figure, "png")
        figure.set_layout_engine("none")  # the first drawing has placed everything
        files[f"{name}.pdf"] = render(figure, "pdf")
    return files


def save(figure: Figure, folder: Path, name: str) -> None:
    """Write NAME.png and NAME.pdf."""
    for file, content in files_of({name: figure}).items():
        write_file(folder / file, content)


@cache
def _fallback_fonts() -> list[str]:
    installed = {font.name for font in font_manager.fontManager.ttflist}
    return sorted(filter(_CJK_FONTS.search, installed))


def _lacking_letters(figure: Figure) -> str:
    letters = {c for text in figure.findobj(Text) for c in text.get_text() if not c.isascii()}
    for family in matplotlib.rcParams["font.family"] if letters else ():
        file = font_manager.findfont(font_manager.FontProperties(family=[family]))
        font = font_manager.get_font(file)
        letters = {letter for letter in letters if not font.get_char_index(ord(letter))}
    return "".join(sorted(letters))
