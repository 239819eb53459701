"""From the data to the UEs' errors, one row of symbols at a time so that it stays in cache.

`channel_emulator.measuring` says the same in NumPy, and the tests hold the two together. A row
holds real and imaginary parts in turn.
"""

import math

import numpy as np

from channel_emulator.kernels.noise import Stream, fill_normal
from riscore.arrays import ComplexArray, IntArray, RealArray
from riscore.compiling import inner, kernel, summing


@summing
def _modulate(levels: IntArray, side: int, spacing: float, s: RealArray, js: RealArray) -> float:
    """Fill in a row of symbols, and the same turned by j. Returns their energy."""
    energy, middle = 0.0, (side - 1) / 2
    for n in range(len(levels) // 2):
        a, b = (levels[2 * n] - middle) * spacing, (levels[2 * n + 1] - middle) * spacing
        s[2 * n], s[2 * n + 1], js[2 * n], js[2 * n + 1] = a, b, -b, a
        energy += a * a + b * b
    return energy


@summing
def _add_signal(
    gains: ComplexArray, s: RealArray, js: RealArray, deviation: float, y: RealArray
) -> None:
    """Turn unit noise in `y` into what a UE receives."""
    for i in range(len(gains)):
        kept, along, across = 1.0 if i else deviation, gains[i].real, gains[i].imag
        for n in range(len(y)):
            y[n] = kept * y[n] + along * s[i, n] + across * js[i, n]


@inner
def _gains(seen: ComplexArray, ue: int, noise_w: float) -> tuple[complex, complex]:
    """The gain of least MSE, and the one that restores the constellation's size."""
    power = noise_w
    for gain in seen:
        power += gain.real * gain.real + gain.imag * gain.imag
    own = seen[ue].real * seen[ue].real + seen[ue].imag * seen[ue].imag
    back = seen[ue].conjugate()
    return back * (1 / power), back * (1 / own if own > 1e-300 else 0.0)


@summing
def _energies(
    y: RealArray, s: RealArray, js: RealArray, sent: float, beta: complex
) -> tuple[float, float]:
    """Σ|s − β·y|², and the share of y's energy that a fit of y = h·s explains."""
    received = along = across = 0.0
    for n in range(len(y)):
        received += y[n] * y[n]
        along += s[n] * y[n]
        across += js[n] * y[n]
    cross = beta.real * along - beta.imag * across
    error = sent - 2 * cross + (beta.real * beta.real + beta.imag * beta.imag) * received
    return max(error, 0.0), (along * along + across * across) / (sent * received)


@inner
def _wrong_bits(place: float, level: int, side: int) -> np.int32:
    """Levels are Gray-coded, and the code of an exclusive or is the exclusive or of the codes."""
    place = place if place > 0 else 0.0
    apart = np.int32(np.int32(place if place < side - 1 else side - 1) ^ level)
    wrong = np.int32(apart ^ apart >> 1)
    return np.int32(wrong - (wrong >> 1) - (wrong >> 2))


@summing
def _bit_errors(y: RealArray, levels: IntArray, side: int, gain: complex) -> int:
    errors = np.int32(0)
    for n in range(len(y) // 2):
        place = complex(y[2 * n], y[2 * n + 1]) * gain + complex(side / 2, side / 2)
        in_phase = _wrong_bits(place.real, levels[2 * n], side)
        errors = np.int32(errors + in_phase + _wrong_bits(place.imag, levels[2 * n + 1], side))
    return int(errors)


@kernel
def measure_slots(
    stream: Stream,
    noise_w: float,
    Y: ComplexArray,
    pilots: ComplexArray,
    levels: IntArray,
    side: int,
    seen: ComplexArray,
    sums: RealArray,
    sent: ComplexArray,
    equalised: ComplexArray,
) -> None:
    """Fill the last four arrays, which are those of `measuring.Measured`.

    Y is (slots, R, K, K), and `pilots` is (K, pilots); without any, `seen` holds Y already.
    `levels`, (slots, R, K, 2 × data symbols), is the data as each axis's level, from 0 to side − 1.
    """
    slots, blocks, users, _ = Y.shape
    known, shown, spacing = pilots.shape[1], sent.shape[2], math.sqrt(6 / (side * side - 1))
    first, y, energies = 2 * known, np.empty(2 * known + levels.shape[3]), np.empty(users)
    s, js, data = np.empty((users, len(y))), np.empty((users, len(y))), y[first:]
    for k in range(users):
        for n in range(known):
            a, b = pilots[k, n].real, pilots[k, n].imag
            s[k, 2 * n], s[k, 2 * n + 1], js[k, 2 * n], js[k, 2 * n + 1] = a, b, -b, a
    for slot in range(slots):
        for r in range(blocks):
            for k in range(users):
                energies[k] = _modulate(
                    levels[slot, r, k], side, spacing, s[k, first:], js[k, first:]
                )
            for k in range(users):
                fill_normal(stream, y)
                _add_signal(Y[slot, r, k], s, js, math.sqrt(noise_w / 2), y)
                for i in range(users if known else 0):
                    gain = 0j
                    for n in range(known):
                        gain += complex(y[2 * n], y[2 * n + 1]) * pilots[i, n].conjugate()
                    seen[slot, r, k, i] = gain * (1 / known)
                beta, inverse = _gains(seen[slot, r, k], k, noise_w)
                out = sums[slot, r, k]
                out[0], out[1] = _energies(data, s[k, first:], js[k, first:], energies[k], beta)
                out[2] = _bit_errors(data, levels[slot, r, k], side, inverse * (1 / spacing))
                for n in range(shown if r == blocks // 2 else 0):
                    at = len(y) - 2 * (shown - n)
                    sent[slot, k, n] = complex(s[k, at], s[k, at + 1])
                    equalised[slot, k, n] = complex(y[at], y[at + 1]) * inverse
