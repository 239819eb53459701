"""An emulated point: one run of the four processes, with a row for each frame."""

import math
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from channel_emulator.propagation import open_source
from riscore.errors import RunError
from riscore.radio.signal import Channels
from riscore.runtime.keys import write_keys
from riscore.runtime.transport import new_key_pair
from riscore.scenario import Scenario
from riscore.scenario.settings.channel import Channel
from risemu.folder import Run, open_run
from risemu.folder.sheets import Columns
from risemu.launch.launcher import run
from risemu.sweep.jobs.rows import (
    Row,
    Rows,
    bit_columns,
    failing_at,
    rate_columns,
    size_of,
    size_of_code,
)
from risemu.sweep.metrics import Measurer, Metrics
from risemu.sweep.store.columns import DESIGN_S, NMSE, NMSE_WEIGHT


@dataclass(frozen=True)
class EmulatedRun:
    name: str
    scenario: Scenario
    channels: Channels | None
    """A channel file's draws, along a first axis."""
    metrics: Metrics
    tidies_up = True

    @property
    def size_bytes(self) -> int:
        return size_of(self.channels) + size_of_code(self.scenario, self.metrics)

    def __call__(self) -> Rows:
        with failing_at(self.name), tempfile.TemporaryDirectory(prefix="risemu-") as scratch:
            summary = run(self._settled_in(Path(scratch)), out=Path(scratch, "run"))
            if summary["frames"] != self.scenario.run.frames:
                raise RunError("the run fell so far behind the wall clock that it skipped frames")
            rows = rows_of_run(done := open_run(summary.folder))
            arrays = done.arrays
        if self.metrics:
            self._measure(rows, arrays)
        return Rows(rows)

    def _measure(self, rows: list[Row], arrays: Columns) -> None:
        """On what was in force in the last slot of each frame that carried data."""
        with failing_at(self.name):
            measurer, source = Measurer(self.metrics, self.scenario), open_source(self.scenario)
        for frame in (frame for frame, row in enumerate(rows) if row["data_slots"]):
            H, G, D, W = (m.reshape(-1, *m.shape[-2:]) for m in (arrays[n][frame] for n in "HGDW"))
            theta, positions_m = arrays["theta"][frame], source.positions(frame)
            with failing_at(f"{self.name}, draw {frame}"):
                rows[frame] |= measurer.columns(frame, Channels(H, G, D), W, theta, positions_m)

    def _settled_in(self, scratch: Path) -> Scenario:
        """The scenario with ports and files of its own. No secret key has to travel."""
        s = self.scenario
        changes: dict[str, object] = {"run.arrays": bool(self.metrics)}
        changes |= {"network.bbu": None, "network.channel_emulator": None}
        if s.network.keys is not None:
            write_keys(scratch / "keys", new_key_pair)
            changes["network.keys"] = scratch / "keys"
        if self.channels is not None:
            np.savez(file := scratch / "channels.npz", **vars(self.channels))
            lead = "d,f" if self.channels.H.shape[1] > 1 else "d,_"
            channel = Channel(
                file=file,
                bs_to_ris=f"H[{lead},n,m]",
                ris_to_ue=f"G[{lead},k,n]",
                bs_to_ue=None if s.channel.direct is False else f"D[{lead},k,m]",
                direct=s.channel.direct,
                repeat=s.channel.repeat,
            )
            changes["channel"] = channel.model_dump()
        return s.with_overrides(changes)


def rows_of_run(done: Run) -> list[Row]:
    s, frames, links, designs = done.scenario, done.frames, done.links, done.designs
    ues = {name: np.reshape(column, (-1, s.ue.count)) for name, column in frames.items()}
    rows, bits = [], bit_columns(s)
    for frame, data_slots in enumerate(ues["data_slots"][:, 0].tolist()):
        row = bits | {"data_slots": data_slots, "net_rate": 0.0, "weighted_net_rate": 0.0}
        if data_slots:  # a sounding may fill a frame
            row |= rate_columns(s.at(frame), *(ues[n][frame] for n in ("mse", "rate", "sinr_db")))
            row["sum_mse_measured"] = float(ues["mse_measured"][frame].sum())
            row["ber"] = float(ues["ber"][frame].mean())
            row["power_w"] = float(ues["power_w"][frame, 0])
            row["net_rate"] = row["sum_rate"] * data_slots / s.frame.slots
            row["weighted_net_rate"] = row["weighted_rate"] * data_slots / s.frame.slots
        rows.append(row)
    for count in ("late", "dropped"):
        for link in {*s.links, "ris_link"}:  # which is also the total of the panels' links
            own = np.array([f"{name}.".startswith(f"{link}.") for name in links["link"]], bool)
            totals = np.bincount(links["frame"][own], links[count][own], len(rows))
            for row, total in zip(rows, totals.tolist(), strict=True):
                row[f"{link}_{count}"] = total
    names = "frame", "solve_s", "scaled_down", "csi_error", "csi_power"
    for frame, took_s, scaled, error, power in zip(*(designs[n] for n in names), strict=True):
        rows[frame] |= {DESIGN_S: float(took_s), "scaled_down": int(scaled)}
        if error > 0 and power > 0:
            rows[frame] |= {NMSE: 10 * math.log10(error / power), NMSE_WEIGHT: float(power)}
    return rows
