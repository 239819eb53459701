"""Weighing a run's designs, as many as there is time for.

Hardware and timing need no search, so they cover nearly any run whole. The other causes come from
a random sample of the designs.
"""

import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from riscore.errors import InputError
from riscore.scenario import Scenario
from riscore.seeding import generator
from risemu.costs.cases import Cases, RebuiltCases, alike, open_cases
from risemu.costs.ladder import Ladder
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
    """The work that the weighing may take. It finishes the design that it has begun."""

    searched: int
    """Designs that are made again without the limits."""
    evaluated: int
    """Designs whose hardware and timing are looked at."""
    cpu_s: float
    search_s: float
    """The deadline of one search, in a large system."""


THOROUGH = Patience(searched=20, evaluated=5000, cpu_s=30.0, search_s=15.0)
QUICK = Patience(searched=4, evaluated=500, cpu_s=1.0, search_s=1.0)


def weigh_costs(run: Run, patience: Patience = THOROUGH) -> Costs:
    """The sum rate that each cause took from a run. None of the user's code is run.

    Raises InputError, with a clause that says why, if the folder does not hold enough.

    >>> import risemu, riscore
    >>> from risemu.folder import open_run
    >>> keys = {"ris_link.loss": 1, "ris.rows": 2, "run.frames": 2}
    >>> summary = risemu.run(riscore.load_scenario(overrides=keys), out="run")
    >>> costs = weigh_costs(open_run("run"))
    >>> costs.causes["timing"].value > 1, costs.causes["hardware"]
    (True, Estimate(value=0.0, margin=0.0))
    """
    s = run.scenario
    entries = s.carrier.blocks * s.ris.elements * (s.bs.antennas + s.ue.count)
    if entries > MAX_ENTRIES:
        raise InputError(
            f"the channels have {entries:,} entries, and at most {MAX_ENTRIES:,} are designed "
            "again; sweep over optimizer.scheme=continuous,joint instead"
        )
    references = References(s, patience.search_s if entries > _SMALL_ENTRIES else None)
    cases = open_cases(run, references)
    rng = generator(s.run.seed, "report")
    order = rng.permutation(np.flatnonzero(cases.slots)).tolist()
    ladder = Ladder(s, references)

    upper, lower = _Sample(cases), _Sample(cases)
    for index in _while_patient(order[: patience.searched], patience.cpu_s):
        case = cases.case(index)
        ideal, losses = ladder.upper(case)
        if s.optimizer.every_frames > 1:
            draws = max(patience.searched // len(order), 1)
            for row, slots in cases.some_frames(index, draws, rng):
                now = cases.channel(row)
                upper.add_drift(
                    0.0 if alike(now, case.truth) else ladder.ideal(now, row) - ideal, slots
                )
        upper.add(index, losses)
        lower.add(index, ladder.lower(case, cases.delivered[index]))
    for index in _while_patient(order[upper.count : patience.evaluated], patience.cpu_s / 4):
        lower.add(index, ladder.lower(cases.case(index), cases.delivered[index]))

    delivered = float(run.summary["sum_rate"])
    return Costs(
        ideal=Estimate(delivered) + upper.total() + lower.total(),
        delivered=delivered,
        causes={cause: upper.mean(cause) + lower.mean(cause) for cause in CAUSES},
        designs=len(order),
        weighed=upper.count,
        notes=list(_notes(s, cases, ladder, references)),
    )


class _Sample:
    """The losses of some designs, and what they tell of all."""

    def __init__(self, cases: Cases) -> None:
        self._cases = cases
        self._losses: list[dict[str, float]] = []
        self._slots: list[float] = []
        self._drifts: list[float] = []
        self._drift_slots: list[float] = []

    @property
    def count(self) -> int:
        return len(self._slots)

    def add(self, index: int, losses: dict[str, float]) -> None:
        self._losses.append({k: v * (abs(v) > _ROUNDING) for k, v in losses.items()})
        self._slots.append(self._cases.slots[index])

    def add_drift(self, change: float, slots: float) -> None:
        """The ideal rate moves on within a long cycle. Not to follow it is a loss to timing."""
        self._drifts.append(change)
        self._drift_slots.append(slots)

    def mean(self, cause: str) -> Estimate:
        found = self._over_designs([losses.get(cause, 0.0) for losses in self._losses])
        return found + self._drift() if cause == "timing" else found

    def total(self) -> Estimate:
        return self._over_designs([sum(each.values()) for each in self._losses]) + self._drift()

    def _over_designs(self, values: list[float]) -> Estimate:
        return estimate(values, self._slots, np.count_nonzero(self._cases.slots))

    def _drift(self) -> Estimate:
        if not self._drifts:
            return Estimate(0.0)
        return estimate(self._drifts, self._drift_slots, np.count_nonzero(self._cases.frame_slots))


def _while_patient(indices: list[int], cpu_s: float) -> Iterator[int]:
    """The first is not timed, as it loads or compiles the solvers."""
    stop = np.inf
    for count, index in enumerate(indices):
        if time.process_time() > stop:
            return
        yield index
        stop = stop if count else time.process_time() + cpu_s


def _notes(s: Scenario, cases: Cases, ladder: Ladder, references: References) -> Iterator[str]:
    if ladder.inferred:
        yield (
            "The scheme was not run again. Its cost is its gap to the best design on the CSI "
            "that it was given."
        )
    if isinstance(cases, RebuiltCases):
        yield (
            "The folder does not hold the BBU's designs, so those that did not reach an ideal "
            "surface on time were made again."
        )
    if references.cut_short:
        yield "Searches were cut short at this size, so bits and solver may be too low."
    if s.optimizer.objective == "min_rate":
        yield "The ideal design has the least sum MSE, so bits includes the price of fairness."
    if s.optimizer.scheme == "codebook":
        yield "The codebook uses no CSI, so all that it has not learnt counts as solver."
