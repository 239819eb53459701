"""What the limits cost: a few of a run's frames, designed again without them.

Each step puts one limit back, on the same channels, from none to what the UEs really got.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from riscore import signal
from riscore.arrays import ComplexArray
from riscore.errors import InputError
from riscore.scenario import Scenario, from_keys
from riscore.seeding import generator
from risemu.report.arrays import sample_frames
from risemu.report.series import read_delivered

MAX_FRAMES = 20
MAX_ENTRIES = 2**16
"""The limit on N·(M + K), past which one free design can take many seconds."""

_WORK = 12_000
"""The iterations, at a small size, after which no further frame is taken: a few seconds' worth.
Counting these instead of seconds gives the same page on a busy machine."""
_KEPT_KEYS = (
    "bs.power_dbm",
    "ue.noise_dbm",
    "ue.count",
    "optimizer.objective",
    "optimizer.weights",
)


@dataclass(frozen=True)
class Step:
    sum_rate: float
    sum_mse: float


@dataclass(frozen=True)
class Costs:
    """Means over the same `frames` frames."""

    frames: int
    free: Step
    """The `continuous` scheme on the true channel: a local optimum, not a bound."""
    surface: Step
    """The surface as it stood in the frame's last slot, with an unquantized precoder."""
    precoder: Step
    """The surface and the precoder as they stood then."""
    delivered: Step
    """All of the frame's data slots."""


def weigh_costs(folder: Path, scenario: Scenario, frames: int) -> Costs:
    """Raises InputError, in words fit for the page, if the comparison cannot be made."""
    s = scenario
    entries = s.ris.elements * (s.bs.antennas + s.ue.count)
    if entries > MAX_ENTRIES:
        raise InputError(
            "the system is too large to design again here; `risemu sweep` over optimizer.scheme "
            "compares it with continuous"
        )
    if not s.run.arrays:
        raise InputError("run.arrays = false kept no channels")
    sample = sample_frames(folder, s, frames, MAX_FRAMES)

    from bbu import design  # slow to import

    keys = s.to_keys()
    free = from_keys({key: keys[key] for key in _KEPT_KEYS} | {"optimizer.scheme": "continuous"})
    no_surface = np.zeros((1, s.bs.antennas)), np.zeros((s.ue.count, 1))
    taken, steps, work = [], [], 0.0
    # In a shuffled order, so that stopping early does not favour the run's start.
    for record in generator(s.run.seed, "report").permutation(sample):
        frame, channels = int(record["frame"]), signal.Channels(*(record[n] for n in "HGD"))
        rng, applied = generator(s.run.seed, "design", frame), channels.effective(record["theta"])
        both = design(channels.H, channels.G, free, channels.D, rng)
        alone = design(*no_surface, free, applied, rng)
        products = channels.effective(both.theta) @ both.W, applied @ alone.W, applied @ record["W"]
        steps.append([_sums(Y, s.ue.noise_w) for Y in products])
        taken.append(frame)
        work += len(both.history) * (1 + entries / 12_000) + len(alone.history)
        if work > _WORK:
            break
    means = [*np.mean(steps, axis=0), read_delivered(folder, np.array(taken))]
    return Costs(len(taken), *(Step(*mean.tolist()) for mean in means))


def _sums(Y: ComplexArray, noise_w: float) -> tuple[float, float]:
    return signal.rate(Y, noise_w).sum(), signal.mse(Y, noise_w).sum()
