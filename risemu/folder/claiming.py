"""Starting a run folder without harming another run, or a file of the user's."""

import os
import re
import tomllib
from pathlib import Path

from riscore.errors import InputError, refusing
from riscore.files import read_head
from riscore.scenario import Scenario
from riscore.scenario.writing import to_toml
from risemu.folder import layout
from risemu.folder.growth import tell_of_growth
from risemu.folder.layout import EXPORT, REPORT, SCENARIO, TABLES
from risemu.folder.lock import Lock
from risemu.folder.saving import creating, is_ours, remove_ours, write_file

_ALWAYS = (layout.SUMMARY, layout.SNAPSHOT, layout.MARKER, layout.CONTROL_PORT, *TABLES, SCENARIO)
_OF_FRAMES = (layout.ARRAYS, layout.SPOOL)
_OF_DESIGNS = (layout.DESIGN_ARRAYS, layout.DESIGN_SPOOL)
_SUMMARY_BYTES = 2**22


def header(table: str) -> bytes:
    return (",".join(TABLES[table]) + "\n").encode()


def check_free(folder: Path, scenario: Scenario, overwrite: bool) -> None:
    """Raise now what `claim` would raise later."""
    _check_radio(folder, scenario, overwrite)
    with refusing(f"cannot write the run folder {folder}"):
        if os.path.lexists(folder):
            with Lock(folder):
                _replaced(folder, scenario, overwrite)


def claim(folder: Path, scenario: Scenario, overwrite: bool, *, aside: str | None = None) -> Lock:
    """Start a run folder, and return its lock. Only a run's own files are ever removed.

    With `aside`, they are moved to a subfolder of that name instead.
    """
    _check_radio(folder, scenario, overwrite)
    with creating(f"the run folder {folder}"):
        if not os.path.lexists(folder):
            folder.mkdir(parents=True, exist_ok=True)
        lock = Lock(folder)
        try:
            if replaced := _replaced(folder, scenario, overwrite):
                _clear(folder, replaced, aside)
            _start(folder, scenario)
            tell_of_growth(folder, scenario)
        except BaseException:
            lock.release()
            raise
    return lock


def is_control_file(file: Path) -> bool:
    """Whether it is a server's control.json, and not a file of the user's with that name."""
    return bool(re.fullmatch(rb'{\s*"url": "[^"]*",\s*"token": "[^"]*"\s*}\s*', _head(file)))


def _check_radio(folder: Path, scenario: Scenario, overwrite: bool) -> None:
    if scenario.radio.enabled:
        from channel_emulator.radio.fitting import check_outputs  # which loads sigmf

        check_outputs(scenario, folder, overwrite)


def _replaced(folder: Path, scenario: Scenario, overwrite: bool) -> list[Path]:
    """An earlier run's files. Refuses if they may not go, or if another file is in the way."""
    earlier = _files_of_run(folder)
    if earlier and not (overwrite or _is_unstarted(folder)):
        raise InputError(f"{folder} already holds results: choose another --out, or --overwrite")
    arrays = _OF_FRAMES + _OF_DESIGNS if scenario.run.arrays else ()
    for name in *_ALWAYS[::-1], *arrays, *[layout.SPECTRA] * scenario.radio.enabled:
        file = folder / name
        if os.path.lexists(file) and file not in earlier and not _is_unwritten(file):
            raise InputError(
                f"{file} is not a run's, and a run would replace it: choose another --out"
            )
    doomed = [*earlier, folder / EXPORT] if earlier and is_ours(folder / EXPORT) else earlier
    for source in scenario.channel.files:
        if source.resolve() in [file.resolve() for file in doomed]:
            raise InputError(f"overwriting {folder} would delete channel.file = {source}")
    return earlier


def _files_of_run(folder: Path) -> list[Path]:
    """What the folder's run wrote, going by its own settings. Nothing if it holds no run."""
    if not (_names(folder / "frames.csv", "behind_s") or _names(folder / "links.csv", "wire_bits")):
        return []
    try:
        arrays = tomllib.loads((folder / SCENARIO).read_text("utf-8-sig"))["run"]["arrays"]
    except (FileNotFoundError, ValueError, LookupError, TypeError):
        arrays = True
    designs = _names(folder / "designs.csv", "csi_frame")
    names: tuple[str, ...] = (*_OF_FRAMES, *_OF_DESIGNS[: 2 * designs]) if arrays else ()
    if b'"radio": {' in _head(folder / layout.SUMMARY, _SUMMARY_BYTES):
        names += (layout.SPECTRA,)
    return [folder / name for name in (*names, *_ALWAYS) if os.path.lexists(folder / name)]


def _is_unstarted(folder: Path) -> bool:
    """Whether its run ended before a frame had finished, as on a full disk."""
    counted = re.search(rb'"frames": [1-9]', _head(folder / layout.SUMMARY))
    return _is_unwritten(folder / "frames.csv") and not counted


def _is_unwritten(file: Path) -> bool:
    """Whether it is all that a start on a full disk left of a file."""
    start = header(file.name) if file.name in TABLES else b""
    return file.is_file() and not file.is_symlink() and start.startswith(_head(file))


def _names(table: Path, column: str) -> bool:
    """Whether a table's header has this column, however it has been saved."""
    return column.encode() in _head(table).replace(b"\0", b"").lower()


def _head(file: Path, size: int = 4096) -> bytes:
    return read_head(file, size) if file.is_file() else b""


def _clear(folder: Path, files: list[Path], aside: str | None) -> None:
    if aside:
        (folder / aside).mkdir()
    remove_ours(folder, (REPORT, EXPORT, *layout.MAPS))
    if is_control_file(folder / layout.CONTROL):  # left by a server that was killed
        (folder / layout.CONTROL).unlink()
    for file in files:
        if aside:
            file.rename(folder / aside / file.name)
        else:
            file.unlink()


def _start(folder: Path, scenario: Scenario) -> None:
    """The scenario comes last, so that a start which fails leaves nothing in the way."""
    contents = {name: header(name) for name in TABLES} | {SCENARIO: to_toml(scenario).encode()}
    try:
        for name, content in contents.items():
            write_file(folder / name, content)
    except OSError:
        for name in contents:
            (folder / name).unlink(missing_ok=True)
        raise
