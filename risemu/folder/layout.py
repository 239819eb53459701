"""A run folder's files, and making one without harming another."""

import os
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from riscore.errors import InputError
from riscore.runtime.link import DROP_CAUSES
from riscore.scenario import Scenario
from riscore.scenario.writing import to_toml
from riscore.wire.messages import LinkName, Role

FORMAT = 1
SCENARIO = "scenario.toml"
SUMMARY = "summary.json"
ARRAYS = "arrays.npz"
SPOOL = "arrays.part"
SNAPSHOT = "snapshot.npz"
REPORT = "report.html"
EXPORT = "results.mat"
MARKER = "run.id"
"""Names a run across hosts while it is under way, so a restarted emulator appends to no other."""

RECEIVERS: dict[LinkName, Role] = {"fronthaul": "aas", "ris_link": "ris_controller"}
UE_METRICS = ("mse", "mse_measured", "sinr_db", "sinr_db_measured", "rate", "ber")
LINK_COUNTS = ("sent", "delivered", "late", "dropped", *DROP_CAUSES, "wire_bits")
RECEIVER_COUNTS = ("received", "received_bytes")
TABLES = {
    "links.csv": ("frame", "link", *LINK_COUNTS, *RECEIVER_COUNTS, "delay_s"),
    "designs.csv": ("frame", "designed_for", "solve_s", "iterations", "steps", "unproved"),
    "convergence.csv": ("frame", "designed_for", "iteration", "sum_mse"),
    "events.csv": ("frame", "node", "event", "count"),
    "frames.csv": ("frame", "ue", *UE_METRICS, "silent_slots", "late_slots", "behind_s"),
}
"""In the order of writing: a frame is finished once frames.csv has its row for every UE."""


def new_run_id() -> str:
    return f"{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(3)}"


def default_folder(run: str) -> Path:
    return Path("runs", run)


def check_unused(folder: Path) -> None:
    """Refuse a folder in which a new run would replace something."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, not a folder")
    if _holds_a_run(folder):
        raise InputError(f"{folder} already holds results: choose another --out, or --overwrite")
    if taken := [name for name in _names() if (folder / name).exists()]:
        raise InputError(
            f"{folder} is not a run folder, and a run would replace its {taken[0]}: "
            "choose another --out"
        )


def claim(folder: Path, scenario: Scenario, overwrite: bool) -> None:
    """Start a run folder. Only a run's own files are ever removed, and only when asked."""
    try:
        if overwrite and _holds_a_run(folder):
            _clear(folder, scenario)
        check_unused(folder)
        folder.mkdir(parents=True, exist_ok=True)
        with (folder / SCENARIO).open("x", encoding="utf-8") as file:  # settles a race
            file.write(to_toml(scenario))
        for name, columns in TABLES.items():
            (folder / name).write_text(",".join(columns) + "\n")
    except OSError as error:
        raise InputError(f"cannot write the run folder {folder}: {error.strerror}") from None


@contextmanager
def replacing(file: Path) -> Iterator[BinaryIO]:
    """Write a file whole or not at all."""
    draft = file.with_name(f".{file.name}.{os.getpid()}")
    try:
        with draft.open("wb") as stream:
            yield stream
        draft.replace(file)
    finally:
        draft.unlink(missing_ok=True)


def _holds_a_run(folder: Path) -> bool:
    return (folder / "frames.csv").exists() and (folder / "links.csv").exists()


def _clear(folder: Path, scenario: Scenario) -> None:
    files = [folder / name for name in (*_names(), REPORT, EXPORT, MARKER)]
    source = scenario.channel.file
    if source is not None and source.resolve() in [file.resolve() for file in files]:
        raise InputError(f"overwriting {folder} would delete channel.file = {source}")
    for file in files:
        file.unlink(missing_ok=True)


def _names() -> tuple[str, ...]:
    return (SCENARIO, SUMMARY, ARRAYS, SPOOL, SNAPSHOT, *TABLES)
