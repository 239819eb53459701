"""What workers do. A job carries its channel draws and the user's code, so it needs no disk.

Offline designs are what a run would give if its links were on time. An emulated point is one run of
the four processes.
"""

import math
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from channel_emulator.propagation import estimate, open_source
from riscore.arrays import RealArray, decibels
from riscore.errors import InputError, RunError
from riscore.radio.alphabets import index_bits
from riscore.radio.signal import SINR_FLOOR_DB, Channels, Downlink
from riscore.radio.surface import true_reflection
from riscore.runtime.keys import write_keys
from riscore.scenario import Scenario
from riscore.scenario.settings.channel import Channel
from risemu.folder import Run, open_run
from risemu.folder.sheets import Columns
from risemu.launch.launcher import run
from risemu.sweep.metrics import Measurer, Metrics
from risemu.sweep.store.columns import DESIGN_S, FATES, NMSE, NMSE_WEIGHT

if TYPE_CHECKING:
    from bbu import Design

Row = dict[str, float]
"""By column. What a row lacks is blank."""

_warm: set[tuple[object, ...]] = set()
"""The schemes that this process has compiled or imported, which is no part of a design's time."""


@dataclass(frozen=True)
class Rows:
    """What every job gives back."""

    rows: list[Row]
    seconds: list[float] = field(default_factory=list)
    """What each offline design took."""
    failure: InputError | RunError | None = None
    """What ended the job after these rows."""
    user_keys_read: set[str] | None = None
    """The names in [user] that the user's code asked for, if that is known."""


def _rate_columns(s: Scenario, mse: RealArray, rate: RealArray, sinr_db: RealArray) -> Row:
    """From each UE's figures."""
    row = {"sum_mse": mse.sum(), "sum_rate": rate.sum(), "min_rate": np.min(rate)}
    row["weighted_rate"] = (rate * (s.optimizer.weights or 1.0)).sum()
    for name, values in ("rate", rate), ("sinr_db", sinr_db):
        row |= {f"{name}_{ue}": value for ue, value in enumerate(values)}
    return {name: float(value) for name, value in row.items()}


def _bit_columns(s: Scenario) -> Row:
    """The indices and the codes of one design, without steps, headers or copies."""
    return {
        "precoder_bits": 2 * math.prod(s.shapes.W) * index_bits(s.fronthaul.levels),
        "ris_bits": s.ris.groups * s.ris.bits,
    }


def size_of(channels: Channels | None) -> int:
    return sum(matrix.nbytes for matrix in channels or ())


def _size_of_code(scenario: Scenario, metrics: Metrics) -> int:
    codes = *scenario.code.values(), *metrics.values()
    return sum(len(code.source) + len(code.packed) for code in codes)


@contextmanager
def _failing_at(place: str) -> Iterator[None]:
    try:
        yield
    except (InputError, RunError) as error:
        raise type(error)(f"at {place}: {error}") from None
    except (MemoryError, OSError) as error:
        raise RunError(f"at {place}: {str(error) or 'a worker ran out of memory'}") from None


@dataclass(frozen=True)
class Trial:
    """One point on one draw."""

    name: str
    scenario: Scenario
    draw: int
    channels: Channels | None = None
    """Those of a channel file. A model's are drawn where they are needed."""

    def design(self) -> "Design":
        """What the BBU makes of its CSI."""
        with self._working():
            return self._designed()[0]

    def row(self, metrics: Metrics) -> Row:
        """By formula, on the true channel and surface. A carrier's blocks are averaged."""

        s = self.scenario
        with self._working():
            made, true, design_s = self._designed()
            theta = made.theta if made.codes is None else true_reflection(s, made.codes)
            own = Measurer(metrics, s).columns(self.draw, true, made.W, theta, self._positions_m())
        link = Downlink.through(true, theta, made.W, s.ue.noise_w, s.carrier.blocks_per_precoder)
        # Over a carrier, the SINR is that of a flat channel with the same MSE, as in a run.
        sinr_db = decibels(np.average(link.sinr, axis=0, weights=link.mse), SINR_FLOOR_DB)
        bits = {} if made.indices is None else _bit_columns(s)
        return {
            **_rate_columns(s, link.mse.mean(axis=0), link.rate.mean(axis=0), sinr_db),
            **(bits | {"ris_bits": 0} if bits and made.codes is None else bits),
            "iterations": len(made.history),
            "unproved": made.unproved,
            "power_w": link.power_w,
            "scaled_down": int(made.scaled_down),
            "quantized": int(made.indices is not None),
            DESIGN_S: design_s,
            **own,
        }

    @contextmanager
    def _working(self) -> Iterator[None]:
        from bbu.solvers.blas import one_blas_thread  # only workers pay for importing Numba

        with one_blas_thread, _failing_at(f"{self.name}, draw {self.draw}"):
            yield

    def _positions_m(self) -> RealArray | None:
        return open_source(self.scenario).positions(self.draw)

    def _designed(self) -> tuple["Design", Channels, float]:
        """With the random streams of frame `draw` of a run.

        Also returns the true channels, and the seconds that the design took.
        """
        from bbu import design, warm_up

        s = self.scenario
        true = (self.channels or open_source(s).draw(self.draw)).on_blocks(s.carrier.blocks)
        if (kind := (s.optimizer, *s.hashes("optimizer.scheme").values())) not in _warm:
            warm_up(s)
            _warm.add(kind)
        csi = estimate(true, s, self.draw)
        H, G, D = csi.map(np.copy)  # the user's scheme may write into them
        positions_m, began = self._positions_m(), time.perf_counter()
        made = design(H, G, s, D, frame=self.draw, positions_m=positions_m)
        return made, true, time.perf_counter() - began


@dataclass(frozen=True)
class Designs:
    """A job, with a row for each trial."""

    trials: list[Trial]
    metrics: Metrics
    tidies_up = False

    @property
    def name(self) -> str:
        more = f" and the {len(self.trials) - 1} designs after it" if self.trials[1:] else ""
        return f"{self.trials[0].name}, draw {self.trials[0].draw}{more}"

    @property
    def size_bytes(self) -> int:
        code = max(_size_of_code(trial.scenario, self.metrics) for trial in self.trials)
        return code + sum(size_of(trial.channels) for trial in self.trials)

    def __call__(self) -> Rows:
        rows: list[Row] = []
        seconds: list[float] = []
        for trial in self.trials:
            began = time.perf_counter()
            try:
                rows.append(trial.row(self.metrics))
            except (InputError, RunError) as error:
                return Rows(rows, seconds, error)
            seconds.append(time.perf_counter() - began)
        read = {name for trial in self.trials for name in trial.scenario.user.read}
        return Rows(rows, seconds, user_keys_read=read)


@dataclass(frozen=True)
class EmulatedRun:
    """A job, with a row for each frame."""

    name: str
    scenario: Scenario
    channels: Channels | None
    """A channel file's draws, along a first axis."""
    metrics: Metrics
    tidies_up = True

    @property
    def size_bytes(self) -> int:
        return size_of(self.channels) + _size_of_code(self.scenario, self.metrics)

    def __call__(self) -> Rows:
        with _failing_at(self.name), tempfile.TemporaryDirectory(prefix="risemu-") as scratch:
            summary = run(self._settled_in(Path(scratch)), out=Path(scratch, "run"))
            if summary["frames"] != self.scenario.run.frames:
                raise RunError("the run fell so far behind the wall clock that it skipped frames")
            rows = _rows_of_run(done := open_run(summary.folder))
            arrays = done.arrays
        if self.metrics:
            self._measure(rows, arrays)
        return Rows(rows)

    def _measure(self, rows: list[Row], arrays: Columns) -> None:
        """On what was in force in the last slot of each frame that carried data."""
        with _failing_at(self.name):
            measurer, source = Measurer(self.metrics, self.scenario), open_source(self.scenario)
        for frame in (frame for frame, row in enumerate(rows) if row["data_slots"]):
            H, G, D, W = (m.reshape(-1, *m.shape[-2:]) for m in (arrays[n][frame] for n in "HGDW"))
            theta, positions_m = arrays["theta"][frame], source.positions(frame)
            with _failing_at(f"{self.name}, draw {frame}"):
                rows[frame] |= measurer.columns(frame, Channels(H, G, D), W, theta, positions_m)

    def _settled_in(self, scratch: Path) -> Scenario:
        """The scenario with ports and files of its own. No secret key has to travel."""
        s = self.scenario
        changes: dict[str, object] = {"run.arrays": bool(self.metrics)}
        changes |= {"network.bbu": None, "network.channel_emulator": None}
        if s.network.keys is not None:
            write_keys(scratch / "keys")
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


def _rows_of_run(done: Run) -> list[Row]:
    s, frames, links, designs = done.scenario, done.frames, done.links, done.designs
    ues = {name: np.reshape(column, (-1, s.ue.count)) for name, column in frames.items()}
    rows, bits = [], _bit_columns(s)
    for frame, data_slots in enumerate(ues["data_slots"][:, 0].tolist()):
        row = bits | {"data_slots": data_slots, "net_rate": 0.0, "weighted_net_rate": 0.0}
        if data_slots:  # a sounding may fill a frame
            row |= _rate_columns(s.at(frame), *(ues[n][frame] for n in ("mse", "rate", "sinr_db")))
            row["sum_mse_measured"] = float(ues["mse_measured"][frame].sum())
            row["ber"] = float(ues["ber"][frame].mean())
            row["power_w"] = float(ues["power_w"][frame, 0])
            row["net_rate"] = row["sum_rate"] * data_slots / s.frame.slots
            row["weighted_net_rate"] = row["weighted_rate"] * data_slots / s.frame.slots
        rows.append(row)
    kinds = np.array([name.partition(".")[0] for name in links["link"]])
    for link in {*s.links, *kinds}:  # a kind of link has the total of the panels' own
        own = (links["link"] == link) | (kinds == link)
        for fate in FATES:
            totals = np.bincount(links["frame"][own], links[fate][own], len(rows))
            for row, total in zip(rows, totals.tolist(), strict=True):
                row[f"{link}_{fate}"] = total
    names = "frame", "solve_s", "scaled_down", "csi_error", "csi_power"
    for frame, took_s, scaled, error, power in zip(*(designs[n] for n in names), strict=True):
        rows[frame] |= {DESIGN_S: float(took_s), "scaled_down": int(scaled)}
        if error > 0 and power > 0:
            rows[frame] |= {NMSE: 10 * math.log10(error / power), NMSE_WEIGHT: float(power)}
    return rows
