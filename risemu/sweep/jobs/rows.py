"""What every job gives back."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from riscore.arrays import RealArray
from riscore.errors import InputError, RunError
from riscore.radio.alphabets import index_bits
from riscore.radio.signal import Channels
from riscore.scenario import Scenario
from risemu.sweep.metrics import Metrics

Row = dict[str, float]
"""By column. What a row lacks is blank."""


@dataclass(frozen=True)
class Rows:
    rows: list[Row]
    seconds: list[float] = field(default_factory=list)
    """What each offline design took."""
    failure: InputError | RunError | None = None
    """What ended the job after these rows."""
    user_keys_read: set[str] | None = None
    """The names in [user] that the user's code asked for, if that is known."""


def rate_columns(s: Scenario, mse: RealArray, rate: RealArray, sinr_db: RealArray) -> Row:
    """From each UE's figures."""
    row = {"sum_mse": mse.sum(), "sum_rate": rate.sum(), "min_rate": np.min(rate)}
    row["weighted_rate"] = (rate * (s.optimizer.weights or 1.0)).sum()
    for name, values in ("rate", rate), ("sinr_db", sinr_db):
        row |= {f"{name}_{ue}": value for ue, value in enumerate(values)}
    return {name: float(value) for name, value in row.items()}


def bit_columns(s: Scenario) -> Row:
    """The indices and the codes of one design, without steps, headers or copies."""
    return {
        "precoder_bits": 2 * math.prod(s.shapes.W) * index_bits(s.fronthaul.levels),
        "ris_bits": s.ris.groups * s.ris.bits,
    }


def size_of(channels: Channels | None) -> int:
    return sum(matrix.nbytes for matrix in channels or ())


def size_of_code(scenario: Scenario, metrics: Metrics) -> int:
    codes = *scenario.code.values(), *metrics.values()
    return sum(len(code.source) + len(code.packed) for code in codes)


@contextmanager
def failing_at(place: str) -> Iterator[None]:
    try:
        yield
    except (InputError, RunError) as error:
        raise type(error)(f"at {place}: {error}") from None
    except (MemoryError, OSError) as error:
        raise RunError(f"at {place}: {str(error) or 'a worker ran out of memory'}") from None
