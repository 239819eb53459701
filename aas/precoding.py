"""From the fronthaul's bits to antenna samples."""

from collections.abc import Sequence

import numpy as np

from riscore.arrays import ComplexArray
from riscore.errors import Refused
from riscore.radio.alphabets import index_bits, precoder_from_indices
from riscore.radio.modulation import constellation, pilots, symbol_labels
from riscore.scenario import Scenario
from riscore.wire.bitfields import unpack
from riscore.wire.packets import Precoder


def unpack_precoder(scenario: Scenario, packet: Precoder) -> ComplexArray:
    """W, shape (M, K). Refuses an index beyond L − 1, and a precoder beyond the power limit."""
    antennas, users, levels = scenario.bs.antennas, scenario.ue.count, scenario.fronthaul.levels
    indices = unpack([packet.payload], 2 * antennas * users, index_bits(levels))
    if int(indices.max()) >= levels:
        raise Refused("range")
    W = precoder_from_indices(indices.reshape(antennas, users, 2), packet.step, levels)
    if np.sum(abs(W) ** 2) > scenario.bs.power_w * (1 + 1e-6):
        raise Refused("range")
    return W


def antenna_samples(scenario: Scenario, W: ComplexArray, payloads: Sequence[bytes]) -> ComplexArray:
    """W·s for each slot, shape (slots, M, symbols). Pilots, if any, come before the data."""
    users, known = scenario.ue.count, scenario.ue.pilot_symbols
    symbols = np.empty((len(payloads), users, scenario.frame.slot_symbols), dtype=np.complex128)
    symbols[..., :known] = pilots(users, known)
    labels = symbol_labels(scenario, payloads)
    symbols[..., known:] = constellation(scenario.frame.symbol_bits).take(labels)
    return W @ symbols
