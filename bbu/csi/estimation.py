"""Estimators of the gains, (unknowns, R, K, M), from a sounding and from those before it.

`factored` turns those gains into the H, G and D that a design takes.
"""

from collections.abc import Sequence

import numpy as np

from bbu.csi.measurement import PilotSamples
from bbu.csi.prediction import Horizon, Predictor
from bbu.csi.shrinkage import Grid, Shrinkage
from riscore.arrays import ComplexArray, RealArray, squared_norms
from riscore.radio.signal import Channels
from riscore.radio.surface import GroupedSurface

_LEAST_KEPT = 0.02
_RECOVERY_ROUNDS = 6
_RELEARNING = 4
"""Of a channel that lasts, the correlation is learnt anew after so many soundings."""
_SQUARINGS = 3


class LeastSquares:
    """Each sounding by itself."""

    def __init__(self, shape: tuple[int, ...], grids: Sequence[Grid], remembers: bool) -> None:
        self._history, self._grids, self._remembers = Predictor(shape), grids, remembers

    def estimate(self, step: int, measurement: PilotSamples) -> ComplexArray:
        """`step` counts soundings, lost ones too."""
        sensing, samples = measurement.sensing, measurement.samples
        gains = sensing.gains(sensing.cascade(samples), samples)
        if self._remembers:
            self._history.add(step, gains, measurement.noise)
        return gains

    def predict(self, horizon: Horizon) -> ComplexArray:
        return self._history.predict(horizon)


class Filtering(LeastSquares):
    """Least squares, filtered over the soundings and then over space and frequency.

    In that order the noise stays white, and the averaging is not stopped by the second filter's
    bias.
    """

    _shrinkage: Shrinkage

    def estimate(self, step: int, measurement: PilotSamples) -> ComplexArray:
        super().estimate(step, measurement)
        gains, noise = self._history.present()
        noises = np.full(gains.shape[2], max(noise, 1e-200))
        sensing = self._sensing = measurement.sensing
        # If the past helps, its paths are still the channel's.
        lasts = noise < measurement.noise / 2
        earlier = self._shrinkage if lasts and step % _RELEARNING else None
        self._shrinkage = Shrinkage(gains[: sensing.rank], noises, self._grids, earlier)
        self._history.noise_kept = max(float(self._shrinkage.kept.mean()), _LEAST_KEPT)
        return sensing.replace_cascade(gains, self._shrinkage.cleaned)

    def predict(self, horizon: Horizon) -> ComplexArray:
        gains = self._history.predict(horizon)
        return self._sensing.replace_cascade(gains, self._shrinkage(gains[: self._sensing.rank]))


class Completion(LeastSquares):
    """For fewer patterns than unknowns. The correlation fills in what they leave unseen.

    It starts from as much of the previous estimate as the new samples bear out, and recovers the
    change by orthogonal approximate message passing (Ma and Ping, 2017).
    """

    _previous: ComplexArray | None = None

    def estimate(self, step: int, measurement: PilotSamples) -> ComplexArray:
        sensing, samples = measurement.sensing, measurement.samples
        seen = sensing.cascade(samples)
        cascade = np.zeros_like(seen)
        if sensing.rank:
            if self._previous is not None:
                foreseen = sensing.visible(self._previous)
                match = _mean_product(foreseen, seen) / (_mean_product(foreseen, foreseen) + 1e-200)
                match = np.clip(match, 0, 1)[:, None]
                cascade, seen = match * self._previous, seen - match * foreseen
            cascade += self._recover(seen, measurement)
        self._previous = cascade
        gains = sensing.gains(cascade, samples)
        if self._remembers:
            self._history.add(step, gains)
        return gains

    def _recover(self, seen: ComplexArray, measurement: PilotSamples) -> ComplexArray:
        """Each round makes a guess whose error is like white noise, and removes that noise."""
        sensing = measurement.sensing
        stretch = len(seen) / sensing.rank
        noise = measurement.noise * stretch
        guess, unexplained = np.zeros_like(seen), seen
        best, least = guess, np.full(seen.shape[2], np.inf)
        for _ in range(_RECOVERY_ROUNDS):
            error = np.maximum(stretch * _mean_product(unexplained, unexplained) - noise, 0)
            blur = (stretch - 1) * error + stretch * noise + 1e-200
            noisy = guess + stretch * unexplained
            shrinkage = Shrinkage(noisy, blur, self._grids)
            best = np.where((blur < least)[:, None], shrinkage.cleaned, best)
            least = np.minimum(least, blur)
            kept = np.minimum(shrinkage.kept, 0.9)[:, None]
            guess = (shrinkage.cleaned - kept * noisy) / (1 - kept)
            unexplained = seen - sensing.visible(guess)
        missed = seen - sensing.visible(best)
        trust = 1 - noise / np.maximum(stretch * _mean_product(missed, missed), noise + 1e-200)
        return np.asarray(best + trust[:, None] * missed)


def _mean_product(a: ComplexArray, b: ComplexArray) -> RealArray:
    """The mean of Re(a*·b) for each UE."""
    return np.asarray((a.conj() * b).real.mean(axis=(0, 1, 3)))


def factored(gains: ComplexArray, surface: GroupedSurface) -> Channels:
    """With a block axis, from gains of shape (unknowns, R, K, M).

    An element's cascade G[:,n]·H[n,:] has rank one, and a group's at most the group's size. So each
    element of a group takes one term of the group's singular value decomposition, which is the
    nearest that H and G can come. They are not the true hops: only their product is known.
    """
    (_, blocks, users, antennas), first = gains.shape, 0
    H = np.zeros((blocks, len(surface.group_of), antennas), np.complex128)
    G = np.zeros((blocks, len(surface.group_of), users), np.complex128)
    for members in surface.members:
        cascade = gains[first : first + len(members)].swapaxes(0, 1)
        rank, first = min(members.shape[1], users, antennas), first + len(members)
        terms = _leading_term(cascade) if rank == 1 else np.linalg.svd(cascade, False)
        left, values, right = terms
        amplitudes = np.sqrt(values[..., :rank, None])
        H[:, members[:, :rank]] = amplitudes * right[..., :rank, :]
        G[:, members[:, :rank]] = amplitudes * left[..., :rank].swapaxes(-1, -2)
    D = gains[first].copy() if len(gains) > first else np.zeros_like(gains[0])
    return Channels(H, G.swapaxes(1, 2).copy(), D)


def _leading_term(matrices: ComplexArray) -> tuple[ComplexArray, RealArray, ComplexArray]:
    """The first term of each one's SVD by power iteration, several times as fast for small ones.

    Where it has not converged, the first singular values are alike, and any mix is as near.
    """
    *lead, rows, columns = matrices.shape
    stack = matrices.reshape(-1, rows, columns)
    scaled = stack / (_lengths(stack)[:, None] + 1e-150)
    gram = scaled @ scaled.conj().mT
    for _ in range(_SQUARINGS):
        gram = gram @ gram
    left = gram[np.arange(len(gram)), :, gram.diagonal(axis1=1, axis2=2).real.argmax(axis=1)]
    left /= _lengths(left) + 1e-150
    right = (left.conj()[:, None] @ stack)[:, 0]
    values = _lengths(right)
    right /= values + 1e-150
    return left.reshape(*lead, rows, 1), values.reshape(*lead, 1), right.reshape(*lead, 1, columns)


def _lengths(stack: ComplexArray) -> RealArray:
    """The norm of each vector or matrix, as a column."""
    return np.sqrt(squared_norms(stack))[:, None]
