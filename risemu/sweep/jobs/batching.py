"""Cutting what is left of a sweep into jobs, in the order of its rows."""

import math
from collections.abc import Iterator

import numpy as np

from channel_emulator.files.draws import FileDraws
from riscore.radio.signal import Channels
from risemu.sweep.jobs.designs import Designs, Trial
from risemu.sweep.jobs.rows import Rows, size_of
from risemu.sweep.jobs.runs import Run
from risemu.sweep.plan import Plan
from risemu.sweep.pools.pool import Job, Pool

_JOB_S = 0.2
"""Long enough to hide the cost of sending a job, and short enough for workers to end together."""
_JOB_S_A_WORKER = 0.02
"""Many workers get longer jobs, since one process collects all of their results."""
_JOB_BYTES = 2**22
_SEEDS = 2**63


class Batches:
    """Sizes its jobs by how long each point's designs took. No result depends on those sizes."""

    def __init__(self, plan: Plan, pool: Pool) -> None:
        self._plan, self._pool = plan, pool
        self._seconds = [math.inf] * len(plan.points)

    def jobs(self, first_row: int) -> Iterator[Job[Rows]]:
        return self._runs(first_row) if self._plan.manifest.emulated else self._designs(first_row)

    def learn(self, first_row: int, rows: Rows) -> None:
        for row, seconds in enumerate(rows.seconds, first_row):
            self._seconds[self._plan.manifest.place(row).point] = seconds

    def _designs(self, first_row: int) -> Iterator[Designs]:
        manifest, trials, fullness = self._plan.manifest, [], 0.0
        for row in range(first_row, manifest.rows):
            index, draw, _ = manifest.place(row)
            point = self._plan.points[index]
            channels = point.file.draw(draw) if point.file else None
            trials.append(Trial(point.name, point.scenario, draw, channels))
            job_s = max(_JOB_S, _JOB_S_A_WORKER * self._pool.width)
            fullness += max(self._seconds[index] / job_s, size_of(channels) / _JOB_BYTES)
            if fullness >= 1 or row == manifest.rows - 1:
                yield Designs(trials)
                trials, fullness = [], 0.0

    def _runs(self, first_row: int) -> Iterator[Run]:
        manifest = self._plan.manifest
        for row in range(first_row, manifest.rows, manifest.draws):
            index, _, run = manifest.place(row)
            point = self._plan.points[index]
            seed = (point.scenario.run.seed + run) % _SEEDS
            yield Run(
                f"{point.name}, run {run}" if manifest.runs > 1 else point.name,
                point.scenario.with_overrides({"run.seed": seed}),
                _stacked(point.file, manifest.draws) if point.file else None,
            )


def _stacked(file: FileDraws, draws: int) -> Channels:
    each = [file.draw(index) for index in range(min(draws, file.layout.draws))]
    return Channels(*(np.stack([getattr(draw, name) for draw in each]) for name in "HGD"))
