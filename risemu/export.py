"""A run's or a sweep's folder as one .mat file."""

import array
import csv
import io
import logging
import math
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from riscore.errors import InputError
from riscore.scenario.writing import to_toml
from risemu.folder.arrays import read_arrays
from risemu.folder.ending import rescue_arrays
from risemu.folder.layout import TABLES
from risemu.folder.saving import saving
from risemu.folder.summary import open_run
from risemu.folder.tables import damaged, saved_form
from risemu.paper.setting import is_paper
from risemu.sweep.store.folder import check_holds_results, is_sweep, open_sweep
from risemu.sweep.store.manifest import read_manifest
from risemu.sweep.store.table import RESULTS, csv_lines

MAX_VARIABLE_BYTES = 2**31 - 2**10
"""The most that MATLAB loads as one variable from this format."""

_NAME_LENGTH = 63
_LOGICALS = {"true": True, "false": False}

log = logging.getLogger(__name__)

Variables = dict[str, Any]
Rows = Callable[[], Iterable[list[str]]]
"""Gives a table's rows, header first, as often as it is called."""


def export_mat(folder: Path, target: Path) -> None:
    """Write the folder's results to `target`, which appears whole or not at all.

    Each table becomes a struct of columns. A run's arrays keep their names and have frames last,
    so the file can serve as `channel.file`.
    """
    from scipy.io import savemat

    check_holds_results(folder)
    with saving(target) as stream:
        variables = _of_sweep(folder) if is_sweep(folder) else _of_run(folder)
        file: Any = stream  # SciPy takes a stream too, though its stubs do not say so
        savemat(file, variables, long_field_names=True, do_compression=True, oned_as="column")


def _of_run(folder: Path) -> Variables:
    scenario, summary = open_run(folder)
    last_frame = summary.latest.frame if summary.latest else -1
    frames, planned = summary["frames"], summary["frames_planned"]
    if frames < planned:
        log.warning("%s holds only %d finished frames of %d", folder, frames, planned)
    rescue_arrays(scenario, summary)
    try:
        arrays = read_arrays(folder, scenario, frames, MAX_VARIABLE_BYTES)
    except InputError as error:
        raise InputError(f"cannot export {folder}: {error}") from None
    return {
        **{name: np.atleast_2d(np.moveaxis(values, 0, -1)) for name, values in arrays.items()},
        "scenario": to_toml(scenario),
        "summary": _from_json(summary),
        **_tables([folder / name for name in TABLES], last_frame),
    }


def _of_sweep(folder: Path) -> Variables:
    sweep = open_sweep(folder)
    if not sweep.complete:
        log.warning("%s holds only %d results of %d", folder, sweep.finished, sweep.planned)
    summary = csv_lines(sweep.summary_rows()).decode()  # An unfinished sweep has no summary.csv.
    names = [RESULTS, "sum_rate.csv", "convergence.csv"] if is_paper(sweep) else [RESULTS]
    about = read_manifest(folder).model_dump(exclude={"settings", "channel_files"})
    return {
        "scenario": to_toml(sweep.scenario),
        "sweep": _from_json(about | {"complete": sweep.complete}),
        "summary": _table(lambda: csv.reader(io.StringIO(summary))),
        **_tables([folder / name for name in names]),
    }


def _tables(files: Iterable[Path], last_frame: float = math.inf) -> Variables:
    tables = {}
    for file in filter(Path.exists, files):
        try:
            if saved_form(file):
                raise ValueError("a spreadsheet's own form")
            tables[file.stem] = _table(_rows_of(file, last_frame))
        except (OSError, ValueError, csv.Error) as error:
            raise damaged(file, error) from None
    return tables


def _rows_of(file: Path, last_frame: float) -> Rows:
    """The rows of finished frames, as far as the file reaches now: it may still grow."""
    size = file.stat().st_size

    def lines() -> Iterator[str]:
        with file.open("rb") as stream:
            for line in stream:
                if line.endswith(b"\n") and stream.tell() <= size and line.strip(b", \t\r\n"):
                    yield line.decode().removeprefix("\ufeff")

    def rows() -> Iterator[list[str]]:
        reader = csv.reader(lines())
        yield (header := next(reader, []))
        frame = header.index("frame") if "frame" in header else None
        yield from (row for row in reader if frame is None or int(row[frame]) <= last_frame)

    return rows


def _table(rows: Rows) -> Variables:
    """Columns of doubles with NaN for blanks. A second pass reads those that hold other text."""
    header = next(cells := iter(rows()))
    numbers = {place: array.array("d") for place in range(len(header))}
    texts: dict[int, list[str]] = {}
    for row in cells:
        if len(row) != len(header):
            raise ValueError("a row of another length")
        for place in list(numbers):
            try:
                numbers[place].append(float(row[place] or "nan"))
            except ValueError:
                del numbers[place]
                texts[place] = []
    for row in rows() if texts else ():
        for place, column in texts.items():
            column.append(sys.intern(row[place]))
    columns = {place: np.array(column).reshape(-1, 1) for place, column in numbers.items()}
    columns |= {place: _words(column[1:]) for place, column in texts.items()}
    return _struct((name, columns[place]) for place, name in enumerate(header))


def _words(cells: list[str]) -> NDArray[Any]:
    """Logicals, or else a cell array of text."""
    if all(cell in _LOGICALS for cell in cells):
        return np.array([_LOGICALS[cell] for cell in cells])
    return np.array(cells, dtype=object)


def _from_json(value: Any) -> Any:
    """Numbers become doubles, since MATLAB's integers round whatever they are combined with."""
    if isinstance(value, dict):
        return _struct((name, _from_json(item)) for name, item in value.items())
    if isinstance(value, list):
        items = [_from_json(item) for item in value]
        numeric = all(isinstance(item, float) for item in items)
        return np.fromiter(items, float if numeric else object, len(items))
    if value is None:
        return np.nan
    if type(value) is int and abs(value) > 2**53:  # such as a seed, which a double would alter
        return value if abs(value) < 2**63 else str(value)
    return value if isinstance(value, bool | str) else float(value)


def _struct(named: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """The values under distinct names that MATLAB allows: bs.power_dbm becomes bs_power_dbm."""
    fields: dict[str, Any] = {}
    for name, value in named:
        stem = re.sub(r"[^A-Za-z0-9_]", "_", name)
        stem = stem if stem[:1].isalpha() else f"x{stem}"
        field, copies = stem[:_NAME_LENGTH], 1
        while field in fields:
            suffix = f"_{(copies := copies + 1)}"
            field = stem[: _NAME_LENGTH - len(suffix)] + suffix
        fields[field] = value
    return fields
