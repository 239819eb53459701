"""The names of a run folder's files, and the columns of its tables."""

import secrets
import time
from pathlib import Path
from typing import Any

from riscore.runtime.link import DROP_CAUSES
from risemu.folder.sheets import Kind

FORMAT = 1
SCENARIO = "scenario.toml"
SUMMARY = "summary.json"
ARRAYS = "arrays.npz"
SPOOL = "arrays.part"
DESIGN_ARRAYS = "design_arrays.npz"
DESIGN_SPOOL = "design_arrays.part"
SNAPSHOT = "snapshot.npz"
SPECTRA = "spectra.npz"
REPORT = "report.html"
EXPORT = "results.mat"
MAPS = ("map.npz", "map.png", "map.pdf", "map.svg")
MARKER = "run.id"
"""Names a run across hosts while it is under way, so a restarted emulator appends to no other."""
CONTROL = "control.json"
"""While a run is served: the page's `url` and `token`."""
CONTROL_PORT = ".control-port"
"""While a run is under way: where it takes orders."""

UE_METRICS = ("mse", "mse_measured", "sinr_db", "sinr_db_measured", "rate", "ber")
LINK_COUNTS = ("sent", "delivered", "late", "dropped", *DROP_CAUSES, "wire_bits")
RECEIVER_COUNTS = ("received", "received_bytes")

TABLES: dict[str, dict[str, Kind]] = {
    "links.csv": {
        "frame": Kind.COUNT,
        "link": Kind.TEXT,
        **dict.fromkeys((*LINK_COUNTS, *RECEIVER_COUNTS), Kind.COUNT),
        "delay_s": Kind.AMOUNT_OR_BLANK,
    },
    "designs.csv": {
        **dict.fromkeys(("frame", "designed_for"), Kind.COUNT),
        "solve_s": Kind.AMOUNT,
        **dict.fromkeys(("iterations", "steps", "unproved"), Kind.COUNT),
        **dict.fromkeys(("csi_frame", "scaled_down"), Kind.COUNT),
        **dict.fromkeys(("csi_error", "csi_power"), Kind.AMOUNT),
    },
    "convergence.csv": {
        **dict.fromkeys(("frame", "designed_for", "iteration"), Kind.COUNT),
        "sum_mse": Kind.NUMBER,
    },
    "events.csv": {"frame": Kind.COUNT, "node": Kind.TEXT, "event": Kind.TEXT, "count": Kind.COUNT},
    "frames.csv": {
        **dict.fromkeys(("frame", "ue"), Kind.COUNT),
        **dict.fromkeys(UE_METRICS, Kind.NUMBER),
        **dict.fromkeys(("silent_slots", "late_slots"), Kind.COUNT),
        "behind_s": Kind.AMOUNT,
        "data_slots": Kind.COUNT,
        "power_w": Kind.AMOUNT_OR_BLANK,
    },
}
"""In the order of writing: a frame is finished once frames.csv has its row for every UE."""

Row = tuple[Any, ...]
"""A table's cells, in the order of its columns."""


def new_run_id() -> str:
    return f"{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(3)}"


def default_folder(run: str | None = None) -> Path:
    return Path("runs", run or new_run_id())
