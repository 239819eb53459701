"""Estimating a run's costs from as many of its frames as there is time for.

What a design loses once it is made needs no search, so it is found for nearly any run whole. The
losses before that come from a random sample of the frames.
"""

import math
import time
from collections.abc import Iterator
from contextvars import copy_context
from dataclasses import dataclass

import numpy as np

from bbu.solvers.result import first_report_s
from riscore.arrays import IntArray
from riscore.errors import InputError
from riscore.scenario import Scenario
from riscore.seeding import generator
from risemu.costs.breakdown import Breakdown, Losses
from risemu.costs.cases import Cases, RebuiltCases, open_cases
from risemu.costs.references import References
from risemu.costs.result import CAUSES, Costs, Estimate, estimate
from risemu.folder import Run

MAX_ENTRIES = 2**21
"""The limit on R·N·(M + K), which is also that of a carrier in a run."""
_SMALL_ENTRIES = 2**11
"""Up to this size a search takes well under a second, and needs no deadline."""
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Patience:
    """The work that an estimate may take. It finishes the frame that it has begun."""

    frames: int
    """That are designed again without the limits."""
    designs: int
    """That are followed through the surface and the links."""
    cpu_s: float
    search_s: float
    """The deadline of one search, in a large system."""


THOROUGH = Patience(frames=20, designs=5000, cpu_s=30.0, search_s=15.0)
QUICK = Patience(frames=4, designs=500, cpu_s=1.0, search_s=1.0)


def weigh_costs(run: Run, patience: Patience = THOROUGH) -> Costs:
    """The sum rate that each cause took from a run. None of the user's code is run.

    Raises InputError, with a clause that says why, if the folder does not hold enough.

    >>> from risemu import Stepper
    >>> from risemu.folder import open_run
    >>> deaf = Scenario().with_overrides({"ris_link.loss": 1})
    >>> with Stepper(deaf, frames=1, out="run") as stepper:
    ...     _ = stepper.step()
    >>> costs = weigh_costs(open_run("run"))
    >>> costs.ranking[0], str(costs.causes["hardware"])
    ('timing', '0.00')
    """
    s = run.scenario
    entries = s.carrier.blocks * s.ris.elements * (s.bs.antennas + s.ue.count)
    if entries > MAX_ENTRIES:
        raise InputError(
            f"the channels have {entries:,} entries, and at most {MAX_ENTRIES:,} are designed "
            "again; sweep over optimizer.scheme=continuous,joint instead"
        )
    quiet = copy_context()  # these designs' progress would be taken for the run's
    quiet.run(first_report_s.set, math.inf)
    return quiet.run(_costs, run, patience, entries)


def _costs(run: Run, patience: Patience, entries: int) -> Costs:
    s = run.scenario
    references = References(s, patience.search_s if entries > _SMALL_ENTRIES else None)
    cases = open_cases(run, references)
    breakdown, seed = Breakdown(s, cases, references), s.run.seed
    frames, designs = _Sample(cases.frame_slots, seed), _Sample(cases.design_slots, seed)
    for row in frames.drawn(patience.frames, patience.cpu_s):
        frames.add(row, breakdown.in_designing(row))
    for index in designs.drawn(patience.designs, patience.cpu_s / 2):
        designs.add(index, breakdown.in_use(index))
    delivered = float(run.summary["sum_rate"])
    return Costs(
        ideal=Estimate(delivered) + frames.mean(*CAUSES) + designs.mean(*CAUSES),
        delivered=delivered,
        causes={cause: frames.mean(cause) + designs.mean(cause) for cause in CAUSES},
        frames=len(frames.order),
        weighed=len(frames.losses),
        notes=list(_notes(s, cases, breakdown, references)),
    )


class _Sample:
    """The losses of some frames or designs, and what they tell of all that had data slots."""

    def __init__(self, slots: IntArray, seed: int) -> None:
        self.order = generator(seed, "report").permutation(np.flatnonzero(slots))
        self.losses: dict[int, Losses] = {}
        self._slots = slots

    def drawn(self, count: int, cpu_s: float) -> Iterator[int]:
        """The first is not timed, as it may load or compile the solvers."""
        first, *others = self.order[:count].tolist()
        yield first
        stop = time.process_time() + cpu_s
        yield from (place for place in others if time.process_time() < stop)

    def add(self, place: int, losses: Losses) -> None:
        self.losses[place] = {name: x for name, x in losses.items() if abs(x) > _ROUNDING}

    def mean(self, *causes: str) -> Estimate:
        values = [sum(each.get(cause, 0.0) for cause in causes) for each in self.losses.values()]
        return estimate(values, self._slots[list(self.losses)].tolist(), len(self.order))


def _notes(
    s: Scenario, cases: Cases, breakdown: Breakdown, references: References
) -> Iterator[str]:
    if breakdown.inferred:
        yield (
            "The scheme was not run again, so solver is inferred from how it did on the CSI that "
            "it was given."
        )
    if isinstance(cases, RebuiltCases) and cases.remade:
        yield (
            "The folder does not hold the BBU's designs, so those that did not reach an ideal "
            "surface on time were made again."
        )
    if references.cut_short:
        yield "Searches were cut short at this size, so bits and solver may be too low."
    if s.optimizer.objective == "min_rate":
        yield "The ideal design has the least sum MSE, so bits includes the price of fairness."
    if s.optimizer.is_own:
        yield "Solver includes the rounding of your design, which more fronthaul.levels lessen."
    if s.optimizer.scheme == "codebook":
        yield "The codebook uses no CSI, so all that it has not learnt counts as solver."
