"""The RIS step against exhaustive search."""

import itertools

import numpy as np
import pytest

from bbu import solve_ris
from channel_emulator.channels.geometry import gaussian
from riscore import InputError


def ideal(bits):
    return np.exp(2j * np.pi * np.arange(2**bits) / 2**bits)


def cost_of(T, t, theta):
    return (abs(theta @ T.T - t) ** 2).sum(axis=-1)


def least_cost(T, t, states):
    return cost_of(T, t, np.array(list(itertools.product(states, repeat=T.shape[1])))).min()


def problem(kind, elements, rng):
    rows = {"one row": 1, "tall": 2 * elements}.get(kind, 3)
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
KINDS += ["whole numbers", "tiny", "huge"]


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
        ({"T": [1, 2]}, "T has shape"),
        ({"t": [1, 2]}, "t has shape"),
        ({"T": [[np.nan, 1]]}, "T holds NaN"),
        ({"T": "text"}, "T must be"),
        ({"bits": 5}, "from 1 to 4"),
        ({"node_budget": -1}, "node_budget"),
        ({"states": [1, -1, 1j]}, "states has shape"),
        ({"start": [0, 2]}, "from 0 to 1"),
    ],
)
def test_bad_input_is_named(arguments, named):
    with pytest.raises(InputError, match=named):
        solve_ris(**{"T": [[1, 2]], "t": [1]} | arguments)
