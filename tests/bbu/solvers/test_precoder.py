"""The precoder step against exhaustive search and the optimality conditions."""

import itertools

import numba
import numpy as np
import pytest

from bbu.solvers.allowance import Allowance
from bbu.solvers.kernels.factor import blank_tree, choose_order, factorise, set_centres
from bbu.solvers.kernels.search import search_labels
from bbu.solvers.steps.precoder import search_precoder, unquantized_precoder
from channel_emulator.channels.geometry import gaussian
from riscore.compiling.clock import NEVER
from riscore.radio.alphabets import quantize


def search(B, power_w, step, levels, nodes):
    """One band of one block, with equal weights."""
    targets, steps = np.eye(len(B))[None], np.array([step])
    precoder, proved = search_precoder(B[None], targets, power_w, steps, levels, Allowance(nodes))
    return precoder.W[0], proved


@numba.njit
def search_at(gram, shift, linear, levels, best):
    """Whether the search for one multiplier finished."""
    tree = blank_tree(len(best))
    choose_order(gram, shift, np.int64(1), tree, NEVER)
    factorise(gram, shift, tree, NEVER)
    set_centres(tree, linear)
    return search_labels(tree, levels, 0.0, best, 10**7, NEVER)[1]


def every_vector(levels, size):
    return np.array(list(itertools.product(np.arange(levels) - (levels - 1) / 2, repeat=size)))


@pytest.mark.slow
@pytest.mark.parametrize(("levels", "size"), [(2, 10), (3, 7), (4, 6), (7, 4), (256, 2)])
@pytest.mark.parametrize("kind", ["full rank", "rank 1", "badly scaled"])
def test_the_search_for_one_multiplier_equals_exhaustive_search(levels, size, kind):
    rng, candidates = np.random.default_rng(levels), every_vector(levels, size)
    for mu in 1e-6, 1e-3, 0.1, 10:
        A = rng.standard_normal((1 if kind == "rank 1" else size, size))
        A *= 10 ** rng.uniform(-4, 1, size) if kind == "badly scaled" else 1
        gram, linear = A.T @ A, A.T @ rng.standard_normal(len(A)) * levels / 2
        shift, best = np.full(size, float(mu)), np.zeros(size, np.int64)
        finished = search_at(gram, shift, linear, levels, best)
        x = np.vstack([best - (levels - 1) / 2, candidates])
        costs = ((x @ gram + mu * x - 2 * linear) * x).sum(axis=1)
        assert finished
        assert costs[0] == pytest.approx(costs[1:].min(), rel=1e-10)


@pytest.mark.parametrize(("users", "antennas", "levels"), [(2, 2, 4), (1, 3, 5), (3, 1, 6)])
def test_the_step_is_within_p_and_no_worse_than_any_multiplier_gives(users, antennas, levels):
    rng, step = np.random.default_rng(users), 0.5
    every = step * every_vector(levels, 2 * users * antennas).view(complex)
    every = every.reshape(-1, antennas, users)
    powers = (abs(every) ** 2).sum(axis=(1, 2))
    for scale in 0.1, 0.3, 1, 3:
        B, targets, power_w = scale * gaussian(rng, users, antennas), np.ones(users), 1.9
        costs = (abs(B @ every - np.diag(targets)) ** 2).sum(axis=(1, 2))
        lagrangian = [np.argmin(costs + mu * powers) for mu in np.geomspace(1e-4, 1e2, 60)]
        W, proved = search(B, power_w, step, levels, 10**6)
        cost = np.linalg.norm(B @ W - np.diag(targets)) ** 2
        assert proved
        assert np.linalg.norm(W) ** 2 <= power_w
        assert cost <= min(costs[i] for i in lagrangian if powers[i] <= power_w) + 1e-9


def test_a_step_out_of_nodes_says_so_and_stays_within_p():
    B = gaussian(np.random.default_rng(0), 4, 16)
    W, proved = search(B, 1.0, 0.05, 8, 10)
    assert not proved
    assert np.linalg.norm(W) <= 1
    assert np.linalg.norm(B @ W - np.eye(4)) < 0.5


def test_the_unquantized_precoder_meets_the_optimality_conditions():
    B, targets = gaussian(np.random.default_rng(1), 3, 4), np.diag([1.0, 2.0, 0.5])
    (unlimited,), (W,) = (unquantized_precoder(B[None], targets[None], P) for P in (1e6, 0.1))
    assert B @ unlimited == pytest.approx(targets, abs=1e-6)
    pull = B.conj().T @ (targets - B @ W)
    assert np.linalg.norm(W) ** 2 == pytest.approx(0.1)
    assert pull / np.linalg.norm(pull) == pytest.approx(W / np.linalg.norm(W))


def test_rounding_takes_the_nearest_label_and_a_smaller_step_past_p():
    precoder = quantize(np.array([[0.3 - 0.9j, 9 - 1.1j]]), 1.0, 4)
    assert precoder.W.tolist() == [[0.5 - 0.5j, 1.5 - 1.5j]]
    assert precoder.within(5.1).steps == 1
    smaller = precoder.within(1.25)
    assert smaller.steps == np.nextafter(np.float32(0.5), np.float32(0))
