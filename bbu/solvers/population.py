"""The replicas that `joint` anneals: how they are set up, selected and read back."""

import math

import numpy as np
from numpy.typing import NDArray

from bbu.solvers.kernels.moves import DICE, Dice
from bbu.solvers.kernels.replicas import Replicas, System
from bbu.solvers.problem import Point, Problem
from bbu.solvers.steps.precoder import POWER_MARGIN, Precoder
from riscore.arrays import ComplexArray, IntArray, RealArray
from riscore.compiling.lanes import SINGLES, blank

_NEGLIGIBLE = 1e-9
"""Gains under this share of the rest count as 0, since float32 is slow on their products."""


class Population:
    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self._problem = problem
        self._code_at: IntArray = np.argsort(np.angle(problem.states - problem.states.mean()))
        self.system = system = _scaled_system(problem, problem.states[self._code_at])
        self.dice = _dice(problem, rng)
        users, entries = problem.users, problem.antennas * problem.users
        codes, best_codes = (blank(problem.groups, SINGLES, np.float32) for _ in range(2))
        W, effective, incident, Y, best_W = (
            blank(rows, 2 * SINGLES, np.float32)
            for rows in (entries, entries, len(system.H) * users, (2 * users + 1) * users, entries)
        )
        costs = np.full((2, SINGLES), np.inf, np.float32)
        self.replicas = Replicas(codes, W, effective, incident, Y, best_codes, best_W, costs)
        codes[:] = best_codes[:] = rng.integers(len(problem.states), size=codes.shape)
        W[:] = best_W[:] = _random_labels(problem, system.power_limit, rng)

    def select(self, count: int) -> None:
        """Replace the `count` worst replicas by copies of the best."""
        codes, W = self.replicas.codes, self.replicas.W.reshape(-1, SINGLES)
        ranking = self.replicas.costs[0].argsort()
        for genes in codes, W:
            genes[:, ranking[SINGLES - count :]] = genes[:, ranking[:count]]

    def admit(self, point: Point, count: int) -> None:
        """Replace the `count` worst replicas by this design."""
        worst = self.replicas.costs[0].argsort()[SINGLES - count :]
        labels = point.precoder.indices.transpose(1, 0, 2) - self.system.top_label
        self.replicas.codes[:, worst] = self._code_at.argsort()[point.codes, None]
        self.replicas.W.reshape(-1, SINGLES)[:, worst] = labels.reshape(-1, 1)

    def best(self) -> Point:
        """The best design that any replica has seen."""
        problem, replicas = self._problem, self.replicas
        lane = replicas.costs[1].argmin()
        codes = self._code_at[replicas.best_codes[:, lane].astype(np.int64)]
        labels = replicas.best_W[:, lane::SINGLES].reshape(problem.users, problem.antennas, 2)
        indices = (labels.transpose(1, 0, 2) + self.system.top_label).astype(np.int64, order="C")
        precoder = Precoder(indices, problem.step, problem.levels)
        fit = precoder.at_power if problem.settings.free_step else precoder.within
        return problem.point(codes, fit(problem.power_w))


def _scaled_system(problem: Problem, states: ComplexArray) -> System:
    """The problem in units where each UE receives a power of about 1 from a random design."""
    H, G = problem.channels.H[problem.members], problem.channels.G.T[problem.members]
    if H.shape[1] > problem.users:  # a group's cascade has rank K at most, so K paths will do
        H = G.transpose(0, 2, 1) @ H
        G = np.broadcast_to(np.eye(problem.users), (problem.groups, problem.users, problem.users))
    paths, H, G = H.shape[1], H.reshape(-1, problem.antennas), G.reshape(-1, problem.users)
    lengths, radius = np.linalg.norm(H, axis=1, keepdims=True), abs(states).max() or 1.0
    H, G, D = H / np.maximum(lengths, 1e-150), G * (lengths * radius), problem.channels.D
    received = (abs(G) ** 2).sum(axis=0) + (abs(D) ** 2).sum(axis=1) + 1e-200
    limit = POWER_MARGIN * problem.power_w / problem.step**2
    scale = np.sqrt(problem.antennas / limit / received)
    G, D = G * scale, D * scale[:, None]
    noise = problem.noise_w / problem.step**2 * scale**2
    noise /= max(noise.min() * _NEGLIGIBLE, 1)  # this far under the noise, only ratios matter
    table = blank(1, 2 * SINGLES, np.float32)
    table.reshape(2, SINGLES)[:, : len(states)] = states.real / radius, states.imag / radius
    return System(
        H=_single(H),
        G=_single(G),
        D=_single(D),
        paths=paths,
        states=table,
        state_count=len(states),
        noise=noise.clip(1e-14, 1e20).astype(np.float32),
        weights=problem.weights.astype(np.float32),
        for_rate=problem.for_rate,
        top_label=(problem.levels - 1) / 2,
        power_limit=limit,
        free_step=problem.settings.free_step,
    )


def _single(gains: ComplexArray) -> NDArray[np.complex64]:
    return np.where(abs(gains) > _NEGLIGIBLE, gains, 0).astype(np.complex64, "C")


def _dice(problem: Problem, rng: np.random.Generator) -> Dice:
    size = DICE + SINGLES
    turns = np.where(rng.random(size) < 0.5, 1, len(problem.states) - 1)
    longest = max(problem.levels / 4, 1)
    strides = np.rint(longest ** rng.random((2, size))) * np.sign(rng.random((2, size)) - 0.5)
    strides[1] *= rng.random(size) < 0.5
    table = np.array([rng.standard_exponential(size), turns, *strides], np.float32)
    return Dice(table, rng.integers(2**63, size=1, dtype=np.uint64))


def _random_labels(problem: Problem, limit: float, rng: np.random.Generator) -> RealArray:
    """Labels within the power limit: each is as large as an equal share allows, or smaller."""
    parts, half = 2 * problem.antennas * problem.users, (1 - problem.levels % 2) / 2
    top = max(math.floor(math.sqrt(limit / parts) - half), 0) + half
    labels: RealArray = rng.integers(round(2 * top) + 1, size=(parts, SINGLES)) - np.float64(top)
    return labels.reshape(-1, 2 * SINGLES)
