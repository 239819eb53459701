"""Estimating a run's costs from as many of its frames as there is time for.

What a design loses once it is made needs no search, so it is found for nearly any run whole. The
losses before that come from a random sample of the frames.
"""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from channel_emulator.propagation import Propagation
from riscore.arrays import IntArray
from riscore.errors import InputError
from riscore.radio.schedule import Schedule
from riscore.scenario import Scenario
from riscore.scenario.references import is_reference
from riscore.seeding import generator
from risemu.costs.advice import overload
from risemu.costs.breakdown import Breakdown, Losses
from risemu.costs.cases import Cases, RebuiltCases, open_cases
from risemu.costs.references import References
from risemu.costs.result import CAUSES, Costs, Estimate, estimate
from risemu.folder import Run

MAX_ENTRIES = 2**21
"""The limit on R·N·(M + K), which is also that of a carrier in a run."""
_SMALL_ENTRIES = 2**11
"""Up to this size a search takes well under a second, and needs no deadline."""
_FORESEEN_FRAMES = 100_000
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
    effort: float = 1.0
    """That of `joint`, in the search for the best design on the run's alphabets."""


THOROUGH = Patience(frames=20, designs=5000, cpu_s=30.0, search_s=15.0)
QUICK = Patience(frames=6, designs=500, cpu_s=1.0, search_s=1.0, effort=0.2)


def weigh_costs(run: Run, patience: Patience = THOROUGH, made: References | None = None) -> Costs:
    """The sum rate that each cause took from a run. None of the user's code is run.

    Raises InputError, with a clause that says why, if the folder does not hold enough.
    `made` is what `head_start` gave for the same scenario and patience.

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
    if overload(run.summary):
        raise InputError("most slots were overdue, so the results show this computer's limits")
    if (entries := _entries(s)) > MAX_ENTRIES:
        raise InputError(
            f"the channels have {entries:,} entries, and at most {MAX_ENTRIES:,} are designed "
            "again; sweep over optimizer.scheme=continuous,joint instead"
        )
    references = made if made and made.scenario.changes == s.changes else _references(s, patience)
    cases = open_cases(run, references)
    breakdown, seed = Breakdown(s, cases, references), s.run.seed
    frames, designs = _Sample(cases.frame_slots, seed), _Sample(cases.design_slots, seed)
    frames.weigh(breakdown.in_designing, patience.frames, patience.cpu_s)
    designs.weigh(breakdown.in_use, patience.designs, patience.cpu_s / 2)
    delivered = float(run.summary["sum_rate"])
    return Costs(
        ideal=Estimate(delivered) + frames.mean(*CAUSES) + designs.mean(*CAUSES),
        delivered=delivered,
        causes={cause: frames.mean(cause) + designs.mean(cause) for cause in CAUSES},
        frames=len(frames.order),
        weighed=len(frames.losses),
        notes=[*_notes(s, cases, breakdown, references), *_unseen(s, cases, frames)],
        worst_frames={
            cause: max(
                [(x.get(cause, 0.0), int(cases.frames[row])) for row, x in frames.losses.items()]
                + [(x.get(cause, 0.0), cases.first_frame(i)) for i, x in designs.losses.items()]
            )[1]
            for cause in CAUSES
        },
        doppler_hz=cases.doppler_hz(),
    )


def head_start(scenario: Scenario, patience: Patience) -> References:
    """Make beforehand what `weigh_costs` will need, so that it can be done while the run goes on.

    A built-in channel follows from the seed, and so does the sample of frames. Of any other run,
    or a large one, only the solvers can be loaded.
    """
    s, references = scenario, _references(scenario, patience)
    if not s.channel.built_in or _entries(s) > _SMALL_ENTRIES or s.run.frames > _FORESEEN_FRAMES:
        head_start(Scenario().with_overrides({"run.frames": 1, "ris.elements": 4}), patience)
        return references
    schedule, propagation = Schedule(s), Propagation(s)
    slots = np.array([len(schedule.data_slots(frame)) for frame in range(s.run.frames)])
    for frame in sorted(_Sample(slots, s.run.seed).order[: patience.frames].tolist()):
        frame = max(min(frame, s.run.frames - 1 - schedule.lead), 0)  # none is for beyond the run
        frame -= frame % s.optimizer.every_frames
        truth, designed_for = propagation.at(frame * s.frame.slots), frame + schedule.lead
        references.ideal(truth, designed_for)
        references.best(truth, designed_for, "ideal")
    return references


def _references(s: Scenario, patience: Patience) -> References:
    deadline_s = patience.search_s if _entries(s) > _SMALL_ENTRIES else None
    return References(s, deadline_s, patience.effort)


def _entries(s: Scenario) -> int:
    return s.carrier.blocks * s.ris.elements * (s.bs.antennas + s.ue.count)


class _Sample:
    """The losses of some frames or designs, and what they tell of all that had data slots."""

    def __init__(self, slots: IntArray, seed: int) -> None:
        self.order = generator(seed, "report").permutation(np.flatnonzero(slots))
        self.losses: dict[int, Losses] = {}
        self._slots = slots

    def weigh(self, losses_of: Callable[[int], Losses], count: int, cpu_s: float) -> None:
        """The first is not timed, as it may load or compile the solvers."""
        stop = math.inf
        for place in self.order[:count].tolist():
            if time.process_time() >= stop:
                return
            self.losses[place] = {c: x for c, x in losses_of(place).items() if abs(x) > _ROUNDING}
            stop = min(stop, time.process_time() + cpu_s)

    def mean(self, *causes: str) -> Estimate:
        values = [sum(each.get(cause, 0.0) for cause in causes) for each in self.losses.values()]
        return estimate(values, self._slots[list(self.losses)].tolist(), len(self.order))


def _unseen(s: Scenario, cases: Cases, sample: _Sample) -> Iterator[str]:
    """A margin cannot allow for settings that none of the sampled frames had."""
    starts = sorted({change.frame for change in s.changes if change.set})
    every, seen = (
        set(np.searchsorted(starts, cases.frames[rows], "right").tolist())
        for rows in (sample.order, list(sample.losses))
    )
    if every - seen:
        yield (
            f"The changes cut the run into {len(every):,} parts, and the frames that were looked "
            f"at lie in only {len(seen)}, so a cost of bits, solver or csi may have been missed."
        )


def _notes(
    s: Scenario, cases: Cases, breakdown: Breakdown, references: References
) -> Iterator[str]:
    if breakdown.inferred:
        yield (
            "The scheme was not run again on the true channel, so its cost (solver) is inferred "
            "from how well it did on what the BBU knew."
        )
    if isinstance(cases, RebuiltCases) and cases.remade:
        yield (
            "The folder does not hold the BBU's designs, so those that did not reach an ideal "
            "surface on time were made again."
        )
    if references.cut_short:
        yield "At this size the searches were cut short, so the bits and solver costs may be low."
    if s.optimizer.objective == "min_rate":
        yield "The cost of bits includes the sum rate that the objective min_rate gives up."
    if any(map(is_reference, s.schemes)):
        yield "The solver cost includes rounding your design, which more fronthaul.levels lessen."
    if "codebook" in s.schemes:
        yield "The codebook uses no CSI, so all that it has not yet learnt is a solver cost."
