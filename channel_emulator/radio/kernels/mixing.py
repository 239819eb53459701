"""Filtering, noise and levels in single precision, written so that LLVM vectorises each loop.

Samples come as float32 with real and imaginary parts in turn. They are worked on in tiles that stay
in the first cache, with the two parts apart.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from riscore.arrays import IntArray
from riscore.compiling import kernel, summing

Parts = NDArray[np.float32]

TILE = 1024

_F = np.float32
_STEP = np.uint64(0x9E3779B97F4A7C15)
_FIRST_MIX, _SECOND_MIX = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
_ROOT_HALF_BITS = 0x3F3504F3
_ATANH = tuple(_F(2 / n) for n in (7, 5, 3, 1))
_SINE = tuple(_F((-1) ** (n // 2) / math.factorial(n)) for n in (9, 7, 5, 3, 1))
_COSINE = tuple(_F((-1) ** (n // 2) / math.factorial(n)) for n in (10, 8, 6, 4, 2, 0))


@kernel
def mix(
    samples: Parts,
    first: int,
    edges: IntArray,
    taps: NDArray[np.complex64],
    window: Parts,
    noise_keys: NDArray[np.uint64],
    noise_rms: float,
    out: Parts,
) -> None:
    """out[o, n] = Σ_i Σ_l taps[t, o, i, l]·samples[i, n − l] + noise, where t is n's slot.

    `samples` is (I, 2n) and `out` (O, 2n), from sample number `first` on. Slot t holds the samples
    from `edges[t]` until `edges[t + 1]`. `window`, (I, 2, L − 1 + TILE), begins with the L − 1
    samples before these, and is left so for the next call.
    """
    count, held = samples.shape[1] // 2, taps.shape[3] - 1
    sums = np.empty((2, TILE), np.float32)
    done = slot = 0
    while done < count:
        while edges[slot + 1] <= first + done:
            slot += 1
        size = min(TILE, count - done, edges[slot + 1] - first - done)
        real, imag = sums[0][:size], sums[1][:size]
        for i in range(len(samples)):
            _split(samples[i][2 * done :], window[i, 0][held:], window[i, 1][held:], size)
        for o in range(len(out)):
            _fill_noise(noise_keys[o], first + done, _F(noise_rms), real, imag)
            for i in range(len(samples)):
                _add_filtered(taps[slot, o, i], window[i, 0], window[i, 1], real, imag)
            _join(real, imag, out[o][2 * done :])
        for i in range(len(samples)):
            for n in range(held):
                window[i, 0, n], window[i, 1, n] = window[i, 0, size + n], window[i, 1, size + n]
        done += size


@kernel
def measure(samples: Parts) -> tuple[float, float, int]:
    """Σ|x|², the greatest |x|², and how many samples are not zero."""
    energy, peak, active = 0.0, 0.0, 0
    for start in range(0, len(samples), 2 * TILE):
        found = _measure_tile(samples[start : start + 2 * TILE])
        energy, peak, active = energy + found[0], max(peak, found[1]), active + found[2]
    return energy, peak, active


@summing
def _measure_tile(samples: Parts) -> tuple[Any, Any, int]:
    """Powers are in the same order as their bits, whose maximum is the one that vectorises."""
    energy, peak, active = _F(0), np.int32(0), 0
    for n in range(len(samples) // 2):
        power = _F(samples[2 * n] * samples[2 * n] + samples[2 * n + 1] * samples[2 * n + 1])
        energy += power
        peak = max(peak, power.view(np.int32))
        active += int(power > 0)
    return energy, np.int32(peak).view(np.float32), active


@summing
def _split(samples: Parts, real: Parts, imag: Parts, size: int) -> None:
    for n in range(size):
        real[n], imag[n] = samples[2 * n], samples[2 * n + 1]


@summing
def _join(real: Parts, imag: Parts, samples: Parts) -> None:
    for n in range(len(real)):
        samples[2 * n], samples[2 * n + 1] = real[n], imag[n]


@summing
def _add_filtered(
    taps: NDArray[np.complex64], x_real: Parts, x_imag: Parts, real: Parts, imag: Parts
) -> None:
    """Four taps in each pass, so that the sums are loaded and stored a quarter as often."""
    last, whole = len(taps) - 1, len(taps) // 4 * 4
    for start in range(0, whole, 4):
        four = (
            taps[last - start],
            taps[last - start - 1],
            taps[last - start - 2],
            taps[last - start - 3],
        )
        a, b = x_real[start:], x_imag[start:]
        for n in range(len(real)):
            u, v = real[n], imag[n]
            for j in range(4):
                u += four[j].real * a[n + j] - four[j].imag * b[n + j]
                v += four[j].real * b[n + j] + four[j].imag * a[n + j]
            real[n], imag[n] = u, v
    for start in range(whole, len(taps)):
        tap, a, b = taps[last - start], x_real[start:], x_imag[start:]
        for n in range(len(real)):
            real[n] += tap.real * a[n] - tap.imag * b[n]
            imag[n] += tap.real * b[n] + tap.imag * a[n]


@summing
def _fill_noise(key: np.uint64, first: int, rms: np.float32, real: Parts, imag: Parts) -> None:
    """Circular Gaussian noise: Box and Muller's transform of SplitMix64's words from `first` on.

    A sample's noise depends on its number alone, so it never repeats, and is the same however the
    stream is cut. The series for log, sine and cosine are right to 4e-6.
    """
    if rms == 0:
        real[:], imag[:] = 0, 0
        return
    start = key + np.uint64(first) * _STEP
    for n in range(len(real)):
        word = start + np.uint64(n) * _STEP
        word = (word ^ word >> np.uint64(30)) * _FIRST_MIX
        word = (word ^ word >> np.uint64(27)) * _SECOND_MIX
        word ^= word >> np.uint64(31)
        uniform = (_F(np.int32(word >> np.uint64(33))) + _F(0.5)) * _F(2.0**-31)
        radius = np.sqrt(abs(_log(uniform))) * (
            rms if word >> np.uint64(32) & np.uint64(1) else -rms
        )
        angle = _F(np.int32(word)) * _F(math.pi * 2.0**-32)  # half a turn; the sign gives the rest
        real[n] = radius * _polynomial(_COSINE, angle * angle)
        imag[n] = radius * _polynomial(_SINE, angle * angle) * angle


@summing
def _log(x: np.float32) -> Any:
    """With x = m·2^e and m near 1, log x = e·log 2 + 2·atanh((m − 1) / (m + 1))."""
    bits = _F(x).view(np.int32)
    exponent = np.int32((bits - _ROOT_HALF_BITS) >> 23)
    near_one = np.int32(bits - (exponent << 23)).view(np.float32)
    ratio = (near_one - _F(1)) / (near_one + _F(1))
    return _F(exponent) * _F(math.log(2)) + ratio * _polynomial(_ATANH, ratio * ratio)


@summing
def _polynomial(coefficients: tuple[np.float32, ...], x: Any) -> Any:
    total = coefficients[0]
    for n in range(1, len(coefficients)):
        total = total * x + coefficients[n]
    return total
