"""From the fronthaul's bits to antenna samples."""

from collections.abc import Sequence

import numpy as np

from riscore.arrays import ComplexArray
from riscore.radio.modulation import constellation, pilots, symbol_labels
from riscore.scenario import Scenario


def antenna_samples(scenario: Scenario, W: ComplexArray, payloads: Sequence[bytes]) -> ComplexArray:
    """W·s, shape (slots, R, M, symbols), for W of shape (bands, M, K).

    Pilots, if any, come before the data.
    """
    s, known = scenario, scenario.ue.pilot_symbols
    shape = len(payloads), s.carrier.blocks, s.ue.count, s.frame.slot_symbols
    symbols = np.empty(shape, dtype=np.complex128)
    symbols[..., :known] = pilots(s.ue.count, known)
    symbols[..., known:] = constellation(s.frame.symbol_bits).take(symbol_labels(s, payloads))
    return W[s.carrier.band_of_block] @ symbols
