"""From the fronthaul's bits to antenna samples, for a channel emulator that asks for those."""

from collections.abc import Sequence

import numpy as np

from riscore.arrays import ComplexArray
from riscore.radio.modulation import symbols
from riscore.scenario import Scenario


def antenna_samples(scenario: Scenario, W: ComplexArray, payloads: Sequence[bytes]) -> ComplexArray:
    """W·s, shape (slots, R, M, symbols), for W of shape (bands, M, K).

    A carrier's samples are in single precision, as they are on the wire.
    """
    samples = W[scenario.carrier.band_of_block] @ symbols(scenario, payloads)
    return samples if scenario.carrier.flat else samples.astype(np.complex64)
