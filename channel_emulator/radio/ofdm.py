"""An OFDM test signal, for trying the radio's path without a radio."""

import math
from contextlib import closing
from pathlib import Path

import numpy as np

from channel_emulator.radio.fitting import file_of, signal_length, signal_ports
from channel_emulator.radio.recordings import create_output
from riscore.radio.modulation import constellation
from riscore.scenario import Scenario
from riscore.seeding import generator

FFT_SIZE, PREFIX = 256, 32
SUBCARRIERS = np.r_[-90:0, 1:91]
_SYMBOLS_AT_ONCE = 256


def write_test_signals(scenario: Scenario, folder: Path | None) -> None:
    """Random symbols of `frame.modulation` on SUBCARRIERS, at `radio.level_dbfs`, where needed.

    Each OFDM symbol has a cyclic prefix of PREFIX samples, and the first begins at sample 0.
    """
    radio, points = scenario.radio, constellation(scenario.frame.symbol_bits)
    assert radio.sample_rate_hz is not None
    length = signal_length(radio)
    amplitude = 10 ** (radio.level_dbfs / 20) * FFT_SIZE / math.sqrt(len(SUBCARRIERS))
    for key, address in signal_ports(radio).items():
        rng, name = generator(scenario.run.seed, key), key.removeprefix("radio.")
        output = create_output(name, address, file_of(address, folder), radio.sample_rate_hz)
        with closing(output):
            while output.written < length:
                grid = np.zeros((_SYMBOLS_AT_ONCE, FFT_SIZE), np.complex64)
                grid[:, SUBCARRIERS] = rng.choice(points, (len(grid), len(SUBCARRIERS)))
                symbols = np.fft.ifft(amplitude * grid)
                samples = np.hstack([symbols[:, -PREFIX:], symbols]).astype(np.complex64)
                output.give(samples.ravel()[: length - output.written])
