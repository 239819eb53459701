"""From antenna samples to the UEs' errors, one row of symbols at a time so that it stays in cache.

`channel_emulator.measuring` says the same in NumPy, and the tests hold the two together.
"""

import math

import numpy as np

from channel_emulator.kernels.noise import Stream, fill_normal
from riscore.arrays import ComplexArray, IntArray, RealArray
from riscore.compiling import inner, kernel, summing


@summing
def _add_signal(channel: ComplexArray, x: ComplexArray, deviation: float, y: RealArray) -> None:
    """Turn unit noise in `y`, real and imaginary parts in turn, into what a UE receives."""
    for j in range(len(y)):
        y[j] *= deviation
    paired = len(x) & -2
    for m in range(0, paired, 2):
        first, second = channel[m], channel[m + 1]
        for j in range(x.shape[1]):
            signal = first * x[m, j] + second * x[m + 1, j]
            y[2 * j] += signal.real
            y[2 * j + 1] += signal.imag
    for m in range(paired, len(x)):
        first = channel[m]
        for j in range(x.shape[1]):
            signal = first * x[m, j]
            y[2 * j] += signal.real
            y[2 * j + 1] += signal.imag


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
    y: RealArray, levels: IntArray, side: int, spacing: float, beta: complex
) -> tuple[float, float]:
    """Σ|s − β·y|², and the share of y's energy that a fit of y = h·s explains."""
    error = sent = received = along = across = 0.0
    middle = (side - 1) / 2
    for j in range(len(y) // 2):
        i, q = y[2 * j], y[2 * j + 1]
        a, b = (levels[2 * j] - middle) * spacing, (levels[2 * j + 1] - middle) * spacing
        miss_i, miss_q = a - beta.real * i + beta.imag * q, b - beta.real * q - beta.imag * i
        error += miss_i * miss_i + miss_q * miss_q
        sent += a * a + b * b
        received += i * i + q * q
        along += a * i + b * q
        across += a * q - b * i
    return error, (along * along + across * across) / (sent * received)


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
    for j in range(len(y) // 2):
        place = complex(y[2 * j], y[2 * j + 1]) * gain + complex(side / 2, side / 2)
        in_phase = _wrong_bits(place.real, levels[2 * j], side)
        errors = np.int32(errors + in_phase + _wrong_bits(place.imag, levels[2 * j + 1], side))
    return int(errors)


@kernel
def measure_slots(
    stream: Stream,
    noise_w: float,
    effective: ComplexArray,
    samples: ComplexArray,
    matched: ComplexArray,
    levels: IntArray,
    side: int,
    seen: ComplexArray,
    sums: RealArray,
    sent: ComplexArray,
    equalised: ComplexArray,
) -> None:
    """Fill the last four arrays, which are those of `measuring.Measurement`, for some slots.

    `samples` is (slots, R, M, symbols), with M = 0 while the AAS is silent. `matched`, (K, pilots),
    turns pilots into `seen`; without pilots, that holds the true gains already. `levels`,
    (slots, R, K, 2 × data symbols), is the data as each axis's level, from 0 to side − 1.
    """
    slots, blocks, users, _ = effective.shape
    known, shown = matched.shape[1], sent.shape[2]
    spacing, middle = math.sqrt(6 / (side * side - 1)), (side - 1) / 2
    y = np.empty(2 * samples.shape[3])
    data = y[2 * known :]
    for slot in range(slots):
        for r in range(blocks):
            for k in range(users):
                fill_normal(stream, y)
                _add_signal(effective[slot, r, k], samples[slot, r], math.sqrt(noise_w / 2), y)
                for i in range(users if known else 0):
                    gain = 0j
                    for j in range(known):
                        gain += complex(y[2 * j], y[2 * j + 1]) * matched[i, j]
                    seen[slot, r, k, i] = gain
                beta, inverse = _gains(seen[slot, r, k], k, noise_w)
                truth, out = levels[slot, r, k], sums[slot, r, k]
                out[0], out[1] = _energies(data, truth, side, spacing, beta)
                out[2] = _bit_errors(data, truth, side, inverse * (1 / spacing))
                for j in range(shown if r == blocks // 2 else 0):
                    at = len(data) - 2 * (shown - j)
                    sent[slot, k, j] = complex(truth[at] - middle, truth[at + 1] - middle) * spacing
                    equalised[slot, k, j] = complex(data[at], data[at + 1]) * inverse
