"""An OFDM test signal, for trying the radio's path without a radio."""

import math

import numpy as np

from channel_emulator.radio.ports import Input, Output, Samples
from riscore.arrays import ComplexArray

FFT_SIZE, PREFIX = 256, 32
SUBCARRIERS = np.r_[-90:0, 1:91]
_SYMBOLS_AT_ONCE = 64


class OfdmInput(Input):
    """Random `points` on SUBCARRIERS, at their own mean power. What is sent goes to `copy` too.

    Each OFDM symbol has a cyclic prefix of PREFIX samples, and the first begins at sample 0.
    """

    def __init__(
        self, copy: Output, length: int, points: ComplexArray, rng: np.random.Generator
    ) -> None:
        super().__init__(copy.name, copy.address)
        self.available, self._copy, self._rng = length, copy, rng
        self._points = points * FFT_SIZE / math.sqrt(len(SUBCARRIERS))
        self._made = np.empty(0, np.complex64)

    def take(self, count: int) -> Samples:
        pieces = [self._made]
        while sum(map(len, pieces)) < count:
            grid = np.zeros((_SYMBOLS_AT_ONCE, FFT_SIZE), np.complex64)
            grid[:, SUBCARRIERS] = self._rng.choice(self._points, (len(grid), len(SUBCARRIERS)))
            symbols = np.fft.ifft(grid).astype(np.complex64, copy=False)
            pieces.append(np.hstack([symbols[:, -PREFIX:], symbols]).ravel())
        taken, self._made = np.split(np.concatenate(pieces), [count])
        self.available -= count
        self._copy.give(taken)
        return taken

    def close(self) -> None:
        self._copy.close()
