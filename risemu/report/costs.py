"""What the limits cost: a few of a run's frames, designed again without them.

Each step puts one limit back, on the same channels, from none to what the UEs really got.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from riscore.arrays import ComplexArray, RealArray
from riscore.errors import InputError
from riscore.radio import signal
from riscore.scenario.model import Scenario, from_keys
from riscore.seeding import generator
from risemu.folder.arrays import sample_frames
from risemu.folder.series import read_delivered

MAX_FRAMES = 20
MAX_ENTRIES = 2**16
"""The limit on N·(M + K), past which one free design can take many seconds."""

_WORK = 12_000
"""The iterations, at a small size, after which no further frame is taken: a few seconds' worth.
Counting these instead of seconds gives the same page on a busy machine."""
_SMALL_ENTRIES = 12_000
"""The N·(M + K) at which an iteration takes twice as long as at a small size."""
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
    precoder: Step | None
    """The surface and the precoder as they stood then. A silent slot records no precoder, so its
    frame is given the others' mean change; None if all were silent."""
    delivered: Step
    """All of the frame's data slots."""


def weigh_costs(folder: Path, scenario: Scenario, frames: int) -> Costs:
    """Raises InputError, in words fit for the page, if the comparison cannot be made."""
    s = scenario
    entries = s.ris.elements * (s.bs.antennas + s.ue.count)
    if entries > MAX_ENTRIES:
        raise InputError(
            "the system is too large to design again in seconds; a sweep over optimizer.scheme, "
            "with continuous, makes one"
        )
    if not s.run.arrays:
        raise InputError("run.arrays = false kept no channels")
    sample = sample_frames(folder, s, frames, MAX_FRAMES)

    from bbu import design  # slow to import

    keys = s.to_keys()
    free = from_keys({key: keys[key] for key in _KEPT_KEYS} | {"optimizer.scheme": "continuous"})
    no_surface = np.zeros((1, s.bs.antennas)), np.zeros((s.ue.count, 1))
    taken, sums, work = [], [], 0.0
    # In a shuffled order, so that stopping early does not favour the run's start.
    for record in generator(s.run.seed, "report").permutation(sample):
        channels = signal.Channels(record["H"], record["G"], record["D"])
        rng = generator(s.run.seed, "design", int(record["frame"]))
        applied = channels.effective(record["theta"])
        both = design(channels.H, channels.G, free, channels.D, rng)
        alone = design(*no_surface, free, applied, rng)
        products = channels.effective(both.theta) @ both.W, applied @ alone.W, applied @ record["W"]
        sums.append([_sums(Y, s.ue.noise_w) for Y in products])
        taken.append(record)
        work += len(both.history) * (1 + entries / _SMALL_ENTRIES) + len(alone.history)
        if work > _WORK:
            break
    return _means(folder, np.array(taken), np.array(sums))


def _means(folder: Path, records: NDArray[np.void], sums: RealArray) -> Costs:
    """`sums` has the rate and the MSE of each frame's first three steps, (frames, 3, 2)."""
    free, surface, _ = sums.mean(axis=0)
    precoder = None
    if len(sent := sums[records["W"].any(axis=(1, 2))]):
        rate, mse = surface + (sent[:, 2] - sent[:, 1]).mean(axis=0)
        precoder = Step(max(rate, 0.0), min(max(mse, 0.0), records["W"].shape[-1]))
    delivered = read_delivered(folder, records["frame"])
    return Costs(len(records), Step(*free), Step(*surface), precoder, Step(*delivered))


def _sums(Y: ComplexArray, noise_w: float) -> tuple[float, float]:
    return signal.rate(Y, noise_w).sum(), signal.mse(Y, noise_w).sum()
