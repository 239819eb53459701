"""Offline designs: what a run would give if its links were on time."""

import time
from dataclasses import dataclass
from typing import TYPE_CHECKING

from channel_emulator.propagation import estimate, open_draws
from riscore.errors import InputError, RunError
from riscore.radio.signal import Channels, Downlink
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

if TYPE_CHECKING:
    from bbu import Design


@dataclass(frozen=True)
class Trial:
    """One point on one draw."""

    name: str
    scenario: Scenario
    draw: int
    channels: Channels | None = None
    """Those of a channel file. A model's are drawn where they are needed."""

    def design(self) -> tuple["Design", Channels]:
        """What the BBU makes of its CSI, and the true channels.

        The random streams are those of frame `draw` of a run.
        """
        from bbu import design  # only workers pay for importing Numba
        from bbu.solvers.blas import one_blas_thread

        s = self.scenario
        with one_blas_thread, failing_at(f"{self.name}, draw {self.draw}"):
            true = self.channels or open_draws(s)(self.draw)
            csi = estimate(true, s.csi, generator(s.run.seed, "csi", self.draw))
            # The user's scheme may write into what it is given.
            H, G, D = csi.H.copy(), csi.G.copy(), csi.D.copy()
            return design(H, G, s, D, frame=self.draw), true

    def row(self) -> Row:
        """By formula, on the true channel and surface. A carrier's blocks are averaged."""
        s, (made, true) = self.scenario, self.design()
        theta = made.theta if made.codes is None else true_reflection(s, made.codes)
        effective, W = (m.reshape(-1, *m.shape[-2:]) for m in (true.effective(theta), made.W))
        link = Downlink(effective, W, s.ue.noise_w, s.carrier.blocks_per_precoder)
        return {
            **rate_columns(link.mse.mean(axis=0), link.rate.mean(axis=0)),
            **({} if made.codes is None else bit_columns(s)),
            "iterations": len(made.history),
            "unproved": made.unproved,
            "power_w": link.power_w,
            "scaled_down": int(made.scaled_down),
        }


@dataclass(frozen=True)
class Designs:
    """A job, with a row for each trial."""

    trials: list[Trial]
    tidies_up = False

    @property
    def name(self) -> str:
        more = f" and the {len(self.trials) - 1} designs after it" if self.trials[1:] else ""
        return f"{self.trials[0].name}, draw {self.trials[0].draw}{more}"

    @property
    def size_bytes(self) -> int:
        code = max(size_of_code(trial.scenario) for trial in self.trials)
        return code + sum(size_of(trial.channels) for trial in self.trials)

    def __call__(self) -> Rows:
        rows: list[Row] = []
        seconds: list[float] = []
        for trial in self.trials:
            began = time.perf_counter()
            try:
                rows.append(trial.row())
            except (InputError, RunError) as error:
                return Rows(rows, seconds, error)
            seconds.append(time.perf_counter() - began)
        return Rows(rows, seconds)
