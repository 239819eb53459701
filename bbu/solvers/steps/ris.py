"""The RIS step: least ‖T·θ − t‖² over the surface's states, exactly or by rounding."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from bbu.solvers.allowance import Allowance
from bbu.solvers.blas import one_blas_thread
from bbu.solvers.inputs import code_array, complex_array
from bbu.solvers.kernels.ris_step import align_phases, real_form, restrict
from bbu.solvers.kernels.sign_fixing import fix_signs
from bbu.solvers.steps.least_squares import RealForm, SphereDecoder
from riscore import InputError
from riscore.arrays import ComplexArray, IntArray, RealArray
from riscore.radio.alphabets import phase_states
from riscore.scenario.settings.optimizer import MAX_RIS_STEP_ENTRIES

_IDEAL_STATES = {bits: phase_states(bits) for bits in (1, 2, 3, 4)}
_SWEEPS = 200
_TALL = 3
"""With more rows than this for each element, folding them is quicker than searching them."""
_GRAY = np.array([0, 1, 3, 2])
"""Codes round a parallelogram as pairs of bits, and also the reverse."""


@dataclass(frozen=True)
class RisSolution:
    """The best configuration that a search found."""

    codes: IntArray
    """Each element's state, shape (N,)."""
    cost: float
    """‖T·θ − t‖² at these codes."""
    lower_bound: float
    """No configuration costs less. It equals `cost` when that is proved."""
    proved: bool
    """Whether the search finished, which makes `cost` the least, up to rounding error."""
    nodes: int
    """The candidates that the search tried. A bound alone can prove a step, with none."""


def solve_ris(
    T: ArrayLike,
    t: ArrayLike,
    bits: int = 1,
    *,
    states: ArrayLike | None = None,
    node_budget: int = 100_000_000,
    start: ArrayLike | None = None,
) -> RisSolution:
    """Find the codes of least ‖T·θ − t‖², where θ_n = states[codes[n]].

    T is (rows, N) and t is (rows,). `states` are any 2^bits reflection coefficients, by default
    exp(j2πm / 2^bits). The result is no worse than the codes `start`. If the search needs more
    than `node_budget` nodes, or foresees that it would, it returns its best with a lower bound,
    and `proved` is false.

    >>> solve_ris([[1, 2, 4]], [3]).codes.tolist()
    [0, 1, 0]
    """
    if not isinstance(bits, int | np.integer) or bits not in _IDEAL_STATES:
        raise InputError(f"bits = {bits!r} must be a whole number from 1 to 4")
    if not isinstance(node_budget, int | float | np.number) or not 0 <= node_budget <= 1e18:
        raise InputError(f"node_budget = {node_budget!r} must be a number from 0 to 1e18")
    matrix = complex_array("T", T, "rows", "N")
    if matrix.size > MAX_RIS_STEP_ENTRIES:
        raise InputError(f"T has {matrix.size} entries; the limit is {MAX_RIS_STEP_ENTRIES}")
    target = complex_array("t", t, len(matrix))
    values = _IDEAL_STATES[bits] if states is None else complex_array("states", states, 2**bits)
    codes = None if start is None else code_array("start", start, matrix.shape[1:], 2**bits)
    if len(matrix) > _TALL * (matrix.shape[1] + 1):  # its triangle has the same cost for every θ
        with one_blas_thread:
            triangle = np.asarray(np.linalg.qr(np.column_stack([matrix, target]), mode="r"))
        matrix, target = triangle[:, :-1], triangle[:, -1].copy()
    values = values[None].repeat(matrix.shape[1], axis=0)
    return search_codes(matrix.T.copy(), target, values, codes, Allowance(int(node_budget)))


def search_codes(
    columns: ComplexArray,
    target: ComplexArray,
    states: ComplexArray,
    start: IntArray | None,
    allowance: Allowance,
) -> RisSolution:
    """`solve_ris` for checked input, with `columns` = Tᵀ and each element's `states`, (N, 2^b)."""
    centres, axes, points, width = _geometry(states.tobytes(), len(states))
    paired = axes.shape[1] > width
    if paired and start is not None:
        start = np.column_stack(np.divmod(_GRAY[start], 2)).ravel()
    real, norms, slack, scale = real_form(columns, target, centres, axes, width)
    codes = np.zeros(len(real) // width - 1, np.int64) if start is None else start.astype(np.int64)
    cost, bound, nodes, proved, unfixed = math.inf, 0.0, 0, False, None
    if width == 1:
        limits = allowance.nodes, allowance.stop_ns
        cost, bound, unfixed, nodes, proved = fix_signs(real, norms, codes, slack, *limits)
    if not proved:
        variables = np.arange(len(codes)) if unfixed is None else unfixed.nonzero()[0]
        free = np.arange(len(real)) if unfixed is None else np.append(variables, len(codes))
        form = RealForm(
            *restrict(real, 2 * len(target), free, 2.0 * codes - 1), points[variables], width, slack
        )
        decoder = SphereDecoder(form, part := codes[variables], nodes, allowance)
        decoder.run()
        codes[variables], cost, nodes, proved = part, decoder.cost, decoder.nodes, decoder.proved
        bound = max(bound - slack, decoder.bound - slack, 0.0)
    if paired:
        codes = _GRAY[2 * codes[::2] + codes[1::2]]
    bound = cost if proved else min(bound, cost)
    return RisSolution(codes, cost * scale**2, bound * scale**2, proved, nodes)


def warm_up_search(states: ComplexArray) -> None:
    """Compile or load all that `search_codes` can need, by a step hard enough to need it all.

    `states` has a row for each kind of element.
    """
    _, axes, _, _ = _geometry(states.tobytes(), len(states))
    columns = np.exp(1j * np.arange(600 // axes.shape[1]).reshape(-1, 6) ** 2)
    states = np.resize(states, (len(columns), states.shape[1]))
    search_codes(columns, -states.mean(axis=1) @ columns, states, None, Allowance(80_000))


@lru_cache(maxsize=8)
def _geometry(packed: bytes, elements: int) -> tuple[ComplexArray, ComplexArray, RealArray, int]:
    """Element n's states as centres[n] + Σ_a x_a·axes[n,a], with the points of x and their width.

    Two states are an affine image of ±1, and four in a parallelogram are one of two such signs.
    Any others are searched in the complex plane, about their centre.
    """
    states = np.frombuffer(packed, np.complex128).reshape(elements, -1)
    centres, count = states.mean(axis=1), states.shape[1]
    offsets = states - centres[:, None]
    radii = np.linalg.norm(offsets, axis=1, keepdims=True) / count**0.5
    if count == 2:
        axes = offsets[:, 1:]
    elif count == 4 and (abs(offsets[:, :1] + offsets[:, 2:3]) <= 1e-15 * radii).all():
        axes = (states[:, [3, 1]] - states[:, :1]) / 2
    else:
        parts = offsets.view(np.float64) / np.where(radii > 0, radii, 1)
        return centres, radii * [1, 1j], parts.reshape(elements, count, 2), 2
    signs = np.tile([[-1.0, 0.0], [1.0, 0.0]], (axes.size, 1, 1))
    return centres, np.array(axes, order="C"), signs, 1


def free_phases(
    columns: ComplexArray,
    target: ComplexArray,
    start: ComplexArray,
    radii: RealArray,
    allowance: Allowance,
    sweeps: int = _SWEEPS,
) -> ComplexArray:
    """The step over |θ_n| = radii[n]: from `start`, each element in turn takes its best phase."""
    theta = start.copy()
    align_phases(columns, theta @ columns - target, theta, radii, sweeps, allowance.stop_ns)
    return theta
