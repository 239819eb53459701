"""One look for every figure. Series differ in marker as well as in colour.

Figures are made without pyplot, so they need no display and leave a notebook's settings alone.
Draw them within `styled`, which also serves as a decorator: ``@styled()``.
"""

import io
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from risemu.folder.saving import replacing

COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#000000", "#8C8C8C")
"""Okabe and Ito's palette for colour-blind readers, with grey in place of its faint yellow."""
MARKERS = ("o", "s", "^", "v", "D", "P", "X", "*")
COLOUR_MAP = "viridis"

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
_UNDATED: dict[str, dict[str, Any]] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE):
        yield


@styled()
def new_figure(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (7.0, 4.4), **subplots: Any
) -> tuple[Figure, list[Axes]]:
    """A figure of this size in inches, and its panels row by row."""
    figure = Figure(figsize=size, layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False, **subplots).flat)


def series(index: int) -> dict[str, Any]:
    """The colour and marker of a figure's series. The first 64 all differ."""
    lap, place = divmod(index, len(COLOURS))
    return {"color": COLOURS[place], "marker": MARKERS[(place + lap) % len(MARKERS)]}


def plain(text: str) -> str:
    """Users' text, kept from being read as a formula."""
    return text.replace("$", r"\$")


@styled()
def render(figure: Figure, kind: Literal["png", "pdf", "svg"]) -> bytes:
    """The figure as a file's contents. The same figure always gives the same bytes."""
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
        with replacing(folder / file) as stream:
            stream.write(content)
