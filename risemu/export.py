"""A run's or a sweep's folder as one .mat file."""

import csv
import io
import json
import re
import tempfile
import zipfile
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from riscore.errors import InputError, RunError

MAX_VARIABLE_BYTES = 2**31 - 2**10
"""The most that MATLAB loads as one variable from this format."""

_NAME_LENGTH = 63
_LOGICALS = {"true": True, "false": False}


def export_mat(folder: Path, target: Path) -> None:
    """Write the folder's results to `target`, which appears whole or not at all.

    Each CSV becomes a struct of columns under the file's name, summary.json the struct `summary`,
    and scenario.toml the text `scenario`. The arrays of arrays.npz keep their names and have
    frames last, so the file can serve as `channel.file`.
    """
    from scipy.io import savemat

    variables = _gather(folder)
    try:
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".export-") as scratch:
            draft = Path(scratch, "draft.mat")
            savemat(draft, variables, long_field_names=True, do_compression=True, oned_as="column")
            draft.replace(target)
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"cannot write {target}: {error.strerror}") from None
    except OSError as error:
        raise RunError(f"cannot write {target}: {error.strerror}") from None


def _gather(folder: Path) -> dict[str, Any]:
    if not (folder / "scenario.toml").is_file():
        raise InputError(f"{folder} is not a run's or a sweep's folder: it has no scenario.toml")
    named: list[tuple[str, Any]] = []
    known = [folder / name for name in ("arrays.npz", "scenario.toml", "summary.json")]
    for file in filter(Path.is_file, known + sorted(folder.glob("*.csv"))):
        try:
            named += _arrays(file) if file.suffix == ".npz" else [(file.stem, _parsed(file))]
        except (
            OSError,
            EOFError,
            ValueError,
            RuntimeError,
            csv.Error,
            zipfile.BadZipFile,
            zlib.error,
        ) as error:
            raise InputError(f"cannot export {file}: {error}") from None
    return _struct(named)


def _arrays(file: Path) -> list[tuple[str, NDArray[Any]]]:
    named = []
    with zipfile.ZipFile(file) as archive:
        for member in archive.infolist():
            if member.file_size > MAX_VARIABLE_BYTES:
                raise ValueError(f"{member.filename} is past a MATLAB variable's limit of 2 GiB")
            with archive.open(member) as stream:
                array = np.lib.format.read_array(stream, allow_pickle=False)
            frames_last = np.moveaxis(array, 0, -1) if array.ndim > 1 else array.reshape(1, -1)
            named.append((member.filename.removesuffix(".npy"), frames_last))
    return named


def _parsed(file: Path) -> Any:
    text = file.read_text(encoding="utf-8-sig")
    if file.suffix == ".json":
        return _from_json(json.loads(text))
    return _table(text) if file.suffix == ".csv" else text


def _table(text: str) -> dict[str, Any]:
    # A killed run may stop within a line, even within a number: only ended lines count.
    lines = csv.reader(io.StringIO(text[: text.rfind("\n") + 1]))
    header = next(lines, [])
    columns: list[list[str]] = [[] for _ in header]
    for row in filter(None, lines):
        if len(row) != len(header):
            raise ValueError(f"line {lines.line_num} has {len(row)} fields, not {len(header)}")
        for column, cell in zip(columns, row, strict=True):
            column.append(cell)
    return _struct(zip(header, map(_column, columns), strict=True))


def _column(cells: list[str]) -> NDArray[Any]:
    """Doubles with NaN for blanks, or logicals, or else a cell array of text."""
    try:
        return np.array([float(cell or "nan") for cell in cells]).reshape(-1, 1)
    except ValueError:
        if all(cell.lower() in _LOGICALS for cell in cells):
            return np.array([_LOGICALS[cell.lower()] for cell in cells])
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
