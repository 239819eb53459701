"""Offline designs: what a run would give if its links were on time."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from channel_emulator.propagation import estimate, open_source
from riscore.arrays import RealArray
from riscore.errors import InputError, RunError
from riscore.radio.signal import Channels, Downlink, sinr_db_at
from riscore.radio.surface import true_reflection
from riscore.scenario import Scenario
from riscore.seeding import generator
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
from risemu.sweep.store.columns import DESIGN_S

if TYPE_CHECKING:
    from bbu import Design

_warm: set[tuple[object, ...]] = set()
"""The schemes that this process has compiled or imported, which is no part of a design's time."""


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
            return self._design_for(self._true())[0]

    def row(self, metrics: Metrics) -> Row:
        """By formula, on the true channel and surface. A carrier's blocks are averaged."""

        s = self.scenario
        with self._working():
            made, design_s = self._design_for(true := self._true())
            theta = made.theta if made.codes is None else true_reflection(s, made.codes)
            own = Measurer(metrics, s).columns(self.draw, true, made.W, theta, self._positions_m())
        link = Downlink.through(true, theta, made.W, s.ue.noise_w, s.carrier.blocks_per_precoder)
        mse = link.mse.mean(axis=0)
        bits = {} if made.indices is None else bit_columns(s)
        return {
            **rate_columns(s, mse, link.rate.mean(axis=0), sinr_db_at(mse)),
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

        with one_blas_thread, failing_at(f"{self.name}, draw {self.draw}"):
            yield

    def _true(self) -> Channels:
        drawn = self.channels or open_source(self.scenario).draw(self.draw)
        return drawn.on_blocks(self.scenario.carrier.blocks)

    def _positions_m(self) -> RealArray | None:
        return open_source(self.scenario).positions(self.draw)

    def _design_for(self, true: Channels) -> tuple["Design", float]:
        """With the random streams of frame `draw` of a run. Also returns the seconds it took."""
        from bbu import design, warm_up

        s = self.scenario
        if (kind := (s.optimizer, *s.hashes("optimizer.scheme").values())) not in _warm:
            warm_up(s)
            _warm.add(kind)
        csi = estimate(true, s.csi, generator(s.run.seed, "csi", self.draw))
        H, G, D = csi.map(np.copy)  # the user's scheme may write into them
        positions_m, began = self._positions_m(), time.perf_counter()
        made = design(H, G, s, D, frame=self.draw, positions_m=positions_m)
        return made, time.perf_counter() - began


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
        code = max(size_of_code(trial.scenario, self.metrics) for trial in self.trials)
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
