"""The SNR at each point of a grid, in the middle of the carrier.

The links to a point are taken as lines of sight with their whole mean power.
"""

import math
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from channel_emulator.channels.scene.layout import Hops, Layout
from channel_emulator.channels.scene.timeline import SceneSource
from riscore.arrays import ComplexArray, IntArray, RealArray, decibels, squared_norms
from riscore.errors import InputError
from riscore.radio.surface import group_of_element, measured_states, true_states
from riscore.scenario import Scenario
from riscore.scenario.panels import Panel

MAX_POINTS = 2000
"""Along each side."""
MAX_PATHS = 10**10
"""The points times the elements: some minutes of one core."""
_CHUNK_PATHS = 2**16
_KEPT_PATHS = 2**23
_BINS = 64
"""A surface's common phase is chosen among this many."""
_REFINEMENTS = 2
_RANK_ONE = 0.02
"""A first hop whose second mode is this much weaker in amplitude needs no refinement."""

Gains = NDArray[np.complex64]
Progress = Callable[[int], None]
"""Is told how many more points are done."""
_last_opened: dict[Hashable, tuple[Layout, SceneSource]] = {}


@dataclass(frozen=True)
class Grid:
    """Evenly spaced points of a level rectangle [x0, y0, x1, y1], its edges included."""

    extent_m: tuple[float, float, float, float]
    height_m: float
    columns: int
    rows: int

    @property
    def x_m(self) -> RealArray:
        return np.linspace(*self.extent_m[::2], self.columns)

    @property
    def y_m(self) -> RealArray:
        return np.linspace(*self.extent_m[1::2], self.rows)

    def places_m(self) -> RealArray:
        """Shape (rows·columns, 3)."""
        return np.stack(np.meshgrid(self.x_m, self.y_m, self.height_m), axis=-1).reshape(-1, 3)


def coverage(
    scenario: Scenario, grid: Grid, progress: Progress = lambda _: None
) -> tuple[RealArray, RealArray]:
    """The SNR in dB of one UE at each point, without the surfaces and with them: each (y, x).

    That is P·‖g·diag(θ)·H + d‖² / N0, for an unquantized matched precoder and an H that is all
    line of sight. θ is designed for the point on each panel's groups and measured states, and
    reflects with its faults. No path is −inf.

    >>> scenario = Scenario().with_overrides({"channel.model": "scene", "channel.direct": False})
    >>> without, with_ris = coverage(scenario, Grid((0, -5, 10, 5), 1.5, columns=2, rows=2))
    >>> float(without.max()), with_ris.round()
    (-inf, array([[-inf, -inf],
           [ 33.,  24.]]))
    """
    layout, powers = Layout(scenario), []
    H = _gains(layout.to_bs(), layout.wavelength_m).T[: scenario.ris.elements].astype(np.complex128)
    panels = [
        _PanelDesign(panel, H[panel.elements], scenario.run.seed) for panel in scenario.surfaces
    ]
    settled = len(panels) == 1 and panels[0].has_rank_one
    for gains in _onward(layout, grid):
        D = gains[:, len(H) :].astype(np.complex128)
        total, shares = D.copy(), [np.zeros_like(D) for _ in panels]
        for refinement in range(1 if settled else 1 + _REFINEMENTS):
            for panel, share in zip(panels, shares, strict=True):
                rest = total - share
                tried = panel.reflected(gains, rest, total.conj() if refinement else None)
                better = (
                    squared_norms(rest + tried) > squared_norms(total)
                    if refinement
                    else slice(None)
                )
                share[better] = tried[better]
                total = rest + share
        powers.append([squared_norms(D), squared_norms(total)])
        progress(len(gains))
    snr = np.concatenate(powers, axis=1) * (scenario.bs.power_w / scenario.ue.noise_w)
    without, with_ris = decibels(snr).reshape(2, grid.rows, grid.columns)
    return without, with_ris


def beams(
    scenario: Scenario,
    frame: int,
    grid: Grid,
    W: ComplexArray,
    theta: ComplexArray,
    progress: Progress = lambda _: None,
) -> RealArray:
    """|(g·diag(θ)·H + d)·w_k|² / N0 in dB at each point, for each UE's layer k: (K, y, x).

    H is the frame's own, since a precoder may steer a layer through its scattering.
    On a carrier, W has a first axis over the bands, and the middle one is taken.
    """
    W = W[len(W) // 2] if W.ndim == 3 else W
    now = scenario.at(frame)
    layout, source = _opened(now)
    sent = np.concatenate([theta[:, None] * (source.first_hop(frame)[0] @ W), W]).astype(
        np.complex64
    )
    small = grid.rows * grid.columns * len(sent) <= _KEPT_PATHS
    received = []
    for gains in [_kept(layout, grid)] if small else _onward(layout, grid):
        received.append(abs(gains @ sent).astype(np.float64) ** 2)
        progress(len(gains))
    snr_db: RealArray = decibels(np.concatenate(received).T / now.ue.noise_w)
    return snr_db.reshape(-1, grid.rows, grid.columns)


class _PanelDesign:
    """One panel's codes for each of many points, given what else arrives there.

    For a precoder w, group i adds a_i·θ_i. The best θ_i all turn their a_i towards one common
    phase, so the a_i are summed in bins of phase, and each common phase is tried on those sums.
    """

    def __init__(self, panel: Panel, H: ComplexArray, seed: int) -> None:
        self._elements, self._scale = panel.elements, abs(H).max() or 1.0
        self._H = (H / self._scale).astype(np.complex64)
        _, strengths, modes = np.linalg.svd(H, full_matrices=False)
        self._strongest = modes[:1].conj()
        self.has_rank_one = bool((strengths[1:] <= _RANK_ONE * strengths[0]).all())
        self._group_of = group_of_element(panel.ris)
        self._members = self._group_of.argsort(kind="stable").reshape(panel.ris.groups, -1)
        states, bins = measured_states(panel), np.arange(_BINS)
        self._best = (np.exp(2j * np.pi * bins / _BINS)[:, None] * states).real.argmax(axis=1)
        """The code for a group whose phase is this many bins past the common one."""
        self._turns = states[self._best[(bins[:, None] - bins) % _BINS]]
        self._true = true_states(panel, seed).astype(np.complex64)
        self._rows = np.arange(0, self._true.size, len(states))

    def reflected(self, gains: Gains, rest: ComplexArray, w: ComplexArray | None) -> ComplexArray:
        """g·diag(θ)·H for each point, (points, M). Without precoders, H's first mode is fed."""
        G = gains[:, self._elements]
        w = self._strongest if w is None else w / (abs(w).max(axis=1, keepdims=True) + 1e-300)
        a = G * (w.astype(np.complex64) @ self._H.T)
        grouped = self._members.shape[1] > 1
        a = a[:, self._members].sum(axis=-1) if grouped else a
        real, imag = a.real.copy(), a.imag.copy()
        phases = np.arctan2(imag, real) * (_BINS / 2 / math.pi) + (_BINS + 0.5)
        bins: IntArray = phases.astype(np.intp) & (_BINS - 1)
        places = (bins + _BINS * np.arange(len(a))[:, None]).ravel()
        sums = [np.bincount(places, part.ravel(), _BINS * len(a)) for part in (real, imag)]
        tried = (sums[0] + 1j * sums[1]).reshape(-1, _BINS) @ self._turns * self._scale
        common = abs(tried + (rest * w).sum(axis=1, keepdims=True)).argmax(axis=1)
        codes = self._best.take((bins - common[:, None]) & (_BINS - 1))
        theta = self._true.take((codes[:, self._group_of] if grouped else codes) + self._rows)
        found: ComplexArray = ((G * theta) @ self._H).astype(np.complex128) * self._scale
        return found


def _onward(layout: Layout, grid: Grid) -> Iterator[Gains]:
    """From every element and antenna to the points, a few at a time: each (points, N + M)."""
    paths = len(layout.array_of)
    if max(grid.rows, grid.columns) > MAX_POINTS or grid.rows * grid.columns * paths > MAX_PATHS:
        raise InputError(
            f"a map takes {MAX_POINTS} points along each side, and {MAX_PATHS:.0e} points times "
            "elements: lower --points"
        )
    places_m, chunk = grid.places_m(), max(_CHUNK_PATHS // max(paths, len(layout.walls)), 16)
    for start in range(0, len(places_m), chunk):
        yield _gains(layout.to_ues(places_m[start : start + chunk]), layout.wavelength_m)


def _opened(now: Scenario) -> tuple[Layout, SceneSource]:
    """The same objects for as long as nothing changes that the first hop or a grid depends on."""
    s, ue = now, now.ue
    fixed = s.bs.model_copy(update={"power_dbm": 0}), s.ris, s.scene, s.channel, s.carrier, s.frame
    key = *fixed, s.run.seed, *s.panels, ue.positions_m is None, ue.velocities_mps is None
    if (found := _last_opened.get(key)) is None:
        _last_opened.clear()
        found = _last_opened[key] = Layout(s), SceneSource(s, np.zeros(1))
    return found


@lru_cache(maxsize=1)
def _kept(layout: Layout, grid: Grid) -> Gains:
    """The live page draws the same grid again and again."""
    return np.concatenate(list(_onward(layout, grid)))


def _gains(hops: Hops, wavelength_m: float) -> Gains:
    """Whole cycles are dropped first, so single precision is enough, and several times quicker."""
    cycles = hops.distances_m / wavelength_m
    phases = (np.rint(cycles) - cycles).astype(np.float32) * np.float32(2 * math.pi)
    gains, amplitudes = np.empty(phases.shape, np.complex64), hops.amplitudes.astype(np.float32)
    np.multiply(np.cos(phases), amplitudes, out=gains.real)
    np.multiply(np.sin(phases), amplitudes, out=gains.imag)
    return gains
