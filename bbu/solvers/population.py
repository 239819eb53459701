"""The replicas that `joint` anneals: how they are set up, given a design, and read back."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bbu.solvers.annealing.anneal import PROGRESS, Cooling, advance
from bbu.solvers.annealing.moves import TABLE_PLACES
from bbu.solvers.annealing.replicas import MIN_RATE, MSE, RATE, System
from bbu.solvers.annealing.setup import best_seen, fill_system, random_replicas
from bbu.solvers.problem import Candidate, Problem
from riscore.arrays import ComplexArray, IntArray
from riscore.compiling.lanes import SINGLES, SingleArray, blank
from riscore.radio.alphabets import POWER_MARGIN, QuantizedPrecoder
from riscore.radio.surface import GroupedSurface

_OBJECTIVES = {"mse": MSE, "rate": RATE, "min_rate": MIN_RATE}


class _Alphabets(NamedTuple):
    """What the annealer needs of the states and the levels. It is the same for every design."""

    code_at: IntArray
    """Each group's codes in order of phase, (groups, 2^b)."""
    place_of: IntArray
    """The reverse."""
    radius: float
    states: SingleArray
    """In that order, over the radius."""
    random: SingleArray


class Population:
    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self._problem = problem
        self._alphabets = alphabets = _alphabets(problem.surface, problem.levels)
        self._system, self.reflected_share = _scaled_system(problem, alphabets)
        seed = np.array([rng.bit_generator.random_raw()], np.uint64)
        self._replicas = random_replicas(self._system, seed)
        self._course = np.zeros(3)

    def anneal(self, schedule: Cooling, until: float) -> bool:
        """Follow the schedule to this share of its length. Returns whether some of it is left."""
        if self._course[PROGRESS] < until:
            advance(self._system, self._replicas, schedule, self._course, until)
        return bool(self._course[PROGRESS] < 1)

    def admit(self, point: Candidate, count: int) -> None:
        """Replace the `count` worst replicas by this design."""
        worst = self._replicas.costs[0].argsort()[SINGLES - count :]
        labels = point.precoder.labels.swapaxes(1, 2)
        places = np.take_along_axis(self._alphabets.place_of, point.codes[:, None], axis=1)
        self._replicas.codes[:, worst] = places
        self._replicas.W.reshape(-1, SINGLES)[:, worst] = labels.reshape(-1, 1)

    def best(self) -> Candidate:
        """The best design that any replica has seen."""
        problem = self._problem
        codes, indices = best_seen(self._system, self._replicas, self._alphabets.code_at)
        precoder = QuantizedPrecoder(indices, problem.steps, problem.levels)
        return problem.candidate(codes, problem.fitted(precoder))


def _scaled_system(problem: Problem, alphabets: _Alphabets) -> tuple[System, float]:
    """And the share of the received power that comes by way of the surface."""
    H, G = _paths(problem)
    (blocks, paths, antennas), links = H.shape, problem.blocks * problem.users
    system = System(
        H=np.empty((paths, blocks, antennas), np.complex64),
        G=np.empty((paths, links), np.complex64),
        D=np.empty((links, antennas), np.complex64),
        noise=np.empty(links, np.float32),
        states=alphabets.states,
        state_count=problem.surface.states.shape[1],
        paths=problem.paths,
        width=problem.width,
        weights=problem.weights.astype(np.float32),
        objective=_OBJECTIVES[problem.objective],
        top_label=(problem.levels - 1) / 2,
        power_limit=POWER_MARGIN * problem.power_w / problem.step**2,
        free_step=problem.free_step,
        random=alphabets.random,
    )
    noise = problem.noise_w / problem.step**2
    return system, fill_system(system, H, G, problem.channels.D, alphabets.radius, noise)


def _paths(problem: Problem) -> tuple[ComplexArray, ComplexArray]:
    """H and G with the elements of each group side by side, and no more than K of them."""
    H, G, surface = problem.channels.H, problem.channels.G, problem.surface
    if problem.groups == H.shape[1]:
        return H, G
    if (surface.sizes == problem.paths).all():
        members = np.concatenate(surface.members)
        H, G = H[:, members], G[:, :, members]
    else:  # a group's cascade has rank K at most, so K paths will do
        H = surface.cascade(G, H)
        G = np.tile(np.eye(problem.users, dtype=np.complex128), (problem.blocks, 1, problem.groups))
    return (
        np.ascontiguousarray(H.reshape(problem.blocks, -1, problem.antennas)),
        np.ascontiguousarray(G.reshape(problem.blocks, problem.users, -1)),
    )


@lru_cache(maxsize=8)
def _alphabets(surface: GroupedSurface, levels: int) -> _Alphabets:
    states, radius = surface.states, float(surface.radii.max()) or 1.0
    code_at, count = np.angle(states - states.mean(axis=1)[:, None]).argsort(), states.shape[1]
    table = blank(len(states), 2 * SINGLES, np.float32)
    ordered = np.take_along_axis(states, code_at, axis=1) / radius
    table[:, :count], table[:, SINGLES : SINGLES + count] = ordered.real, ordered.imag
    return _Alphabets(code_at, code_at.argsort(), radius, table, _random_table(count, levels))


def _random_table(states: int, levels: int) -> SingleArray:
    """The table is fixed. A design's generator decides the places at which it is read."""
    size, rng = TABLE_PLACES + SINGLES, np.random.default_rng(0)
    turns = np.where(rng.random(size) < 0.5, 1, states - 1)
    longest = max(levels / 4, 1)
    strides = np.rint(longest ** rng.random((2, size))) * np.sign(rng.random((2, size)) - 0.5)
    strides[1] *= rng.random(size) < 0.5
    return np.array([rng.standard_exponential(size), turns, *strides], np.float32)
