"""A run's or a sweep's folder as one .mat file."""

import logging
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from riscore.errors import InputError, naming
from riscore.scenario.writing import to_toml
from risemu.export.matfile import append_frames_last, from_json, from_table, write_variables
from risemu.folder import Run, open_run
from risemu.folder.layout import ARRAYS, DESIGN_ARRAYS
from risemu.folder.saving import saving
from risemu.folder.sheets import ROW, Kind, Sheet, joined
from risemu.paper.draws import is_paper
from risemu.sweep.store.folder import Sweep, check_holds_results, is_sweep, open_sweep
from risemu.sweep.store.manifest import read_manifest
from risemu.sweep.store.table import cell_text, read_results

MAX_VARIABLE_BYTES = 2**31 - 2**10
"""The most that MATLAB loads as one variable from this format."""

_TABLES = ("frames", "links", "designs", "convergence", "events")
_LOGICALS = {"true": True, "false": False}

log = logging.getLogger(__name__)


def export_mat(folder: Path, target: Path) -> None:
    """Write the folder's results to `target`, which appears whole or not at all.

    Each table becomes a struct of columns. A run's arrays keep their names and have frames last,
    so the file can serve as `channel.file`. Those of its designs are `design_W` and so on.

    >>> import tempfile, risemu, scipy.io
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     with risemu.Stepper(frames=2, seed=1, out=folder) as stepper:
    ...         _ = stepper.step(), stepper.step()
    ...     export_mat(Path(folder), file := Path(folder, "results.mat"))
    ...     scipy.io.loadmat(file)["H"].shape
    (64, 4, 2)
    """
    check_holds_results(folder)
    with saving(target) as stream:
        if is_sweep(folder):
            _write_sweep(stream, open_sweep(folder))
            return
        _write_run(stream, run := open_run(folder))
    run.rescue_arrays()  # only now, as a nearly full disk may have room for the export alone


def _write_run(stream: BinaryIO, run: Run) -> None:
    frames, planned = run.summary["frames"], run.summary["frames_planned"]
    if frames < (planned or 0):
        log.warning("%s holds only %d finished frames of %d", run.folder, frames, planned)
    with naming(f"cannot export {run.folder}"):
        of_designs = {f"design_{name}": values for name, values in run.design_arrays.items()}
        files = {ARRAYS: run.arrays, DESIGN_ARRAYS: of_designs}
    tables = {name: getattr(run, name) for name in _TABLES}
    for name, table in tables.items():
        _check_size(run, name, 8 * len(table) * len(table["frame"]), "read it with risemu.open_run")
    for file, arrays in files.items():
        for name, values in arrays.items():
            _check_size(run, name, values.nbytes, f"move {Path(file).stem}.* aside for the rest")
    write_variables(stream, {"scenario": to_toml(run.scenario), "summary": from_json(run.summary)})
    for name, table in (tables | ({"spectra": run.spectra} if run.spectra else {})).items():
        write_variables(stream, {name: from_table(table)})
    for name, values in (run.arrays | of_designs).items():
        append_frames_last(stream, name, values)


def _check_size(run: Run, name: str, size: int, remedy: str) -> None:
    if size > MAX_VARIABLE_BYTES:
        raise InputError(
            f"cannot export {run.folder}: {name} is past the limit of "
            f"{MAX_VARIABLE_BYTES / 2**30:.3g} GiB for one variable; {remedy}"
        )


def _write_sweep(stream: BinaryIO, sweep: Sweep) -> None:
    folder, manifest = sweep.folder, read_manifest(sweep.folder)
    if not sweep.complete:
        log.warning("%s holds only %d results of %d", folder, sweep.finished, sweep.planned)
    about = manifest.model_dump(exclude={"settings", "channel_files", "file_draws"})
    names, *rows = sweep.summary_rows()  # which an unfinished sweep has too
    summary = {name: _column(cells) for name, *cells in zip(names, *rows, strict=True)}
    results = read_results(folder, manifest)
    point, draw, run = np.fromiter(map(manifest.place, range(len(results))), "3i8").T
    columns = (
        {"point": point} | {key: summary[key][point] for key in manifest.over} | {"draw": draw}
    )
    columns |= dict(zip(manifest.metrics, results.T, strict=True))
    tables = {
        "summary": summary,
        "results": columns | ({"run": run} if manifest.numbers_runs else {}),
    }
    for name in ("sum_rate", "convergence") if is_paper(sweep) else ():
        if (file := folder / f"{name}.csv").exists():
            sheet = Sheet(file, {"scheme": Kind.TEXT}, others=Kind.NUMBER_OR_BLANK)
            tables[name] = joined([sheet.read(), sheet.unended()])
            del tables[name][ROW]
    variables = {name: from_table(table) for name, table in tables.items()}
    variables["sweep"] = from_json(about | {"complete": sweep.complete})
    write_variables(stream, {"scenario": to_toml(sweep.scenario), **variables})


def _column(values: list[Any]) -> NDArray[Any]:
    """Numbers with NaN for a blank, or logicals, or else the text that the CSV files have."""
    words = [cell_text(value) for value in values]
    with suppress(ValueError):
        return np.array([float(word or "nan") for word in words])
    logical = all(word in _LOGICALS for word in words)
    return np.array([_LOGICALS[word] for word in words]) if logical else np.array(words, "O")
