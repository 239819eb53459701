"""The RIS step against exhaustive search."""

import itertools
from contextlib import ExitStack
from unittest import mock

import numpy as np
import pytest

from bbu import solve_ris
from bbu.solvers.kernels.breadth_first import estimate_nodes, search_beam
from bbu.solvers.kernels.ris_step import build_tree, products
from bbu.solvers.kernels.search import search_plane, search_signs
from bbu.solvers.steps import least_squares
from bbu.solvers.steps.ris import warm_up_search
from channel_emulator.channels.geometry import gaussian
from naming import naming
from riscore import InputError
from riscore.compiling.clock import NEVER

SIGNS = np.array([[-1.0, 0.0], [1.0, 0.0]])


def ideal(bits):
    return np.exp(2j * np.pi * np.arange(2**bits) / 2**bits)


def cost_of(T, t, theta):
    return (abs(theta @ T.T - t) ** 2).sum(axis=-1)


def least_cost(T, t, states):
    return cost_of(T, t, np.array(list(itertools.product(states, repeat=T.shape[1])))).min()


def problem(kind, elements, rng):
    rows = {"one row": 1, "tall": 2 * elements, "very tall": 9 * elements}.get(kind, 3)
    T, t = gaussian(rng, rows, elements), gaussian(rng, rows) * rng.choice([0.1, 1, 5])
    if kind == "repeated columns":
        T[:, 1], T[:, 2] = T[:, 0], 0
    elif kind == "uneven columns":
        T *= 10.0 ** rng.uniform(-6, 3, elements)
    elif kind == "uneven rows":
        T[0] *= 1e3
    elif kind == "whole numbers":
        T, t = np.rint(2 * T), np.rint(2 * t)
    scale = {"tiny": 1e-20, "huge": 1e20}.get(kind, 1)
    return T * scale, t * scale


KINDS = ["plain", "one row", "tall", "repeated columns", "uneven columns", "uneven rows"]
KINDS += ["whole numbers", "tiny", "huge", "very tall"]


@pytest.mark.slow
@pytest.mark.parametrize("measured", [False, True], ids=["ideal", "measured"])
@pytest.mark.parametrize(("bits", "elements"), [(1, 12), (2, 6), (3, 4), (4, 3)])
def test_the_search_equals_exhaustive_search(bits, elements, measured):
    rng = np.random.default_rng([bits, measured])
    for kind in KINDS * 4:
        T, t = problem(kind, elements, rng)
        states = ideal(bits) + (0.3 * gaussian(rng, 2**bits) if measured else 0)
        found = solve_ris(T, t, bits, states=states if measured else None)
        rounding = 1e-12 * (np.linalg.norm(T) + np.linalg.norm(t)) ** 2
        least = pytest.approx(least_cost(T, t, states), rel=1e-9, abs=rounding)
        assert found.proved, kind
        assert cost_of(T, t, states[found.codes]) == least, kind
        assert found.cost == least
        assert found.lower_bound == found.cost


@pytest.mark.slow
@pytest.mark.parametrize(("bits", "elements"), [(1, 14), (2, 7), (3, 4)])
def test_a_search_out_of_nodes_says_so_and_gives_a_true_bound(bits, elements):
    rng, bounds = np.random.default_rng(bits), []
    for kind in KINDS * 2:
        T, t = problem(kind, elements, rng)
        least = least_cost(T, t, ideal(bits))
        for nodes in 0, 3, 20:
            found = solve_ris(T, t, bits, node_budget=nodes)
            assert found.nodes <= nodes
            assert found.cost == pytest.approx(cost_of(T, t, ideal(bits)[found.codes]))
            if not found.proved and least > 0:
                bounds.append(found.lower_bound / least)
    assert len(bounds) > 20
    assert 0.9 < max(bounds) <= 1 + 1e-9


@pytest.mark.parametrize("reach", [0.3, 1, 3])
def test_settled_signs_keep_the_optimum_of_a_million_configurations(reach):
    """From a target well within reach, where every sign is in doubt, to one where few are."""
    rng = np.random.default_rng(int(10 * reach))
    signs = np.array(list(itertools.product([1, -1], repeat=10)))
    for rows in 2, 4, 9, 50:
        T, t = gaussian(rng, rows, 20), 4 * reach * gaussian(rng, rows)
        left, right = signs @ T[:, :10].T - t, signs @ T[:, 10:].T
        costs = 2 * (left @ right.conj().T).real + cost_of(T[:, 10:], 0, signs)
        least = (costs + cost_of(T[:, :10], t, signs)[:, None]).min()
        for start in None, rng.integers(2, size=20):
            found = solve_ris(T, t, start=start)
            assert (found.proved, found.cost) == (True, pytest.approx(least, rel=1e-9))
            assert cost_of(T, t, ideal(1)[found.codes]) == pytest.approx(least, rel=1e-9)


def test_a_large_surface_that_is_short_of_its_target_is_proved():
    rng = np.random.default_rng(0)
    T, t = gaussian(rng, 3, 4096), 4096 * gaussian(rng, 3)
    assert solve_ris(T, t).proved


@pytest.mark.parametrize(("bits", "elements"), [(1, 200), (3, 100)])
def test_a_hopeless_search_stops_early(bits, elements):
    rng = np.random.default_rng(0)
    T, t = gaussian(rng, 9, elements), gaussian(rng, 9)
    found = solve_ris(T, t, bits, node_budget=20_000_000)
    assert not found.proved
    assert found.nodes < 200_000
    assert 0 <= found.lower_bound < found.cost
    assert found.cost == pytest.approx(cost_of(T, t, ideal(bits)[found.codes]))


@pytest.mark.parametrize(("width", "variables"), [(1, 22), (2, 7)])
def test_the_beam_and_the_estimate_agree_with_a_full_search(width, variables):
    rng = np.random.default_rng(width)
    points = np.column_stack([ideal(3).real, ideal(3).imag]) if width == 2 else SIGNS
    points = np.tile(points, (variables, 1, 1))
    for _ in range(5):
        columns = rng.standard_normal((width * (variables + 1), 10))
        shift = np.full(width * variables, 0.1)
        space, _ = build_tree(products(columns, NEVER), points, width, shift, 0.0, True, NEVER)
        best, by_beam = np.zeros((2, variables), np.int64)

        def search(radius, space=space, best=best):
            if width == 2:
                return search_plane(space, radius, 0.0, best, 10**9, NEVER)[0]
            return search_signs(space, radius, 0.0, best, 10**9, NEVER)[0]

        search(np.inf)
        x = points[0, best, :width].ravel()
        residual = x @ columns[: len(x)] + columns[len(x)]
        radius = residual @ residual + 0.1 * variables - least_shifted(columns, len(x), 0.1)
        estimate = estimate_nodes(space, 0.999 * radius, np.inf, NEVER)
        assert 0.5 < estimate / search(0.999 * radius) < 2
        search_beam(space, 1.001 * radius, by_beam, 2**15, NEVER)
        assert by_beam.tolist() == best.tolist()


def least_shifted(columns, n, alpha):
    """The least of ‖x·columns[:n] + columns[n]‖² + α·‖x‖² over real x."""
    A, c = columns[:n], columns[n]
    return c @ c - c @ A.T @ np.linalg.solve(A @ A.T + alpha * np.eye(n), A @ c)


@pytest.mark.parametrize("bits", [1, 2, 3])
def test_warming_up_reaches_every_kernel(bits):
    with ExitStack() as patches:
        spies = {
            name: patches.enter_context(mock.patch.object(least_squares, name, wraps=kernel))
            for name, kernel in vars(least_squares).items()
            if hasattr(kernel, "py_func")
        }
        warm_up_search(ideal(bits)[None])
    unused = [name for name, spy in spies.items() if not spy.called]
    assert unused == ["search_signs" if bits == 3 else "search_plane"]


def test_the_result_is_no_worse_than_the_start():
    rng = np.random.default_rng(0)
    T, codes = gaussian(rng, 4, 60), rng.integers(2, size=60)
    t = T @ ideal(1)[codes] + 1e-3
    assert solve_ris(T, t, node_budget=10, start=codes).codes.tolist() == codes.tolist()


def test_known_answers():
    assert solve_ris([[1, 2, 4]], [3]).codes.tolist() == [0, 1, 0]
    assert solve_ris(np.eye(3), [-2j, 5j, -1], bits=2).codes.tolist() == [3, 1, 2]
    nothing = solve_ris(np.zeros((2, 5)), [3, 4])
    assert (nothing.cost, nothing.proved) == (pytest.approx(25), True)


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ({"T": [1, 2]}, ["T", "(2,)", "(rows, N)"]),
        ({"t": [1, 2]}, ["t", "(2,)", "(1)"]),
        ({"T": [[np.nan, 1]]}, ["T", "NaN"]),
        ({"T": "text"}, ["T", "numbers"]),
        ({"bits": 5}, ["bits = 5", (1, 4)]),
        ({"node_budget": -1}, ["node_budget = -1"]),
        ({"states": [1, -1, 1j]}, ["states", "(3,)", "(2)"]),
        ({"start": [0, 2]}, ["start", (0, 1)]),
    ],
)
def test_bad_input_is_named(arguments, named):
    with pytest.raises(InputError, match=naming(*named)):
        solve_ris(**{"T": [[1, 2]], "t": [1]} | arguments)
