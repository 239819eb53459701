"""Exact RIS steps, each solved by `solve_ris` from no start."""

import statistics
import time
from collections.abc import Iterator

from bbu import solve_ris
from bbu.solvers.steps.least_squares import RisSolution
from benchmarks import Row
from benchmarks.solvers.inputs import Inputs, Step
from benchmarks.solvers.peers import plain_sesd, scip

SCIP_LIMIT_S = 10
NODE_CAP = 20_000_000


def _timed(step: Step, bits: int = 1) -> tuple[float, RisSolution]:
    """The median of three solves, since one can be too short to time."""
    seconds = []
    for _ in range(3):
        began = time.perf_counter()
        solution = solve_ris(*step, bits)
        seconds.append(time.perf_counter() - began)
    return statistics.median(seconds), solution


def against_scip(inputs: Inputs) -> Iterator[Row]:
    steps = inputs.default_steps()
    in_turn = ((*_timed(step), *scip(step, SCIP_LIMIT_S)) for step in steps)
    seconds, solutions, peer_seconds, peer_costs, peer_proved = zip(*in_turn, strict=True)
    ratio = statistics.geometric_mean(p / s for p, s in zip(peer_seconds, seconds, strict=True))
    beaten = sum(c < s.cost * (1 - 1e-9) for c, s in zip(peer_costs, solutions, strict=True))
    proved, median_ms = sum(s.proved for s in solutions), 1e3 * statistics.median(seconds)
    yield f"{len(steps)} steps, N = 64, b = 1", "all proved", f"{proved}; median {median_ms:.2f} ms"
    yield (
        f"SCIP on the same, {SCIP_LIMIT_S} s at most",
        "",
        f"{sum(peer_proved)} proved, {beaten} better; "
        f"median {1e3 * statistics.median(peer_seconds):.0f} ms",
    )
    yield "its time over ours, geometric mean", "500×", f"{ratio:.0f}×"


def against_plain_search(inputs: Inputs) -> Iterator[Row]:
    steps = inputs.default_steps()
    solutions = [solve_ris(*step) for step in steps]
    ours = [solution.nodes for solution in solutions]
    plain = [plain_sesd(step, s.cost, NODE_CAP) for step, s in zip(steps, solutions, strict=True)]
    yield "nodes of our search", "", f"median {statistics.median(ours):,.0f}, most {max(ours):,}"
    yield (
        f"nodes with α = 1, {NODE_CAP:,} at most",
        "",
        f"median {statistics.median(nodes for nodes, _ in plain):,.0f}; "
        f"{sum(finished for _, finished in plain)} of {len(steps)} finished",
    )


def larger_steps(inputs: Inputs) -> Iterator[Row]:
    for side, bits in (8, 2), (12, 1):
        settings = {"ris.rows": side, "ris.columns": side, "ris.bits": bits}
        steps = inputs.steps_of_designs(settings, max(inputs.draws // 10, 1))
        seconds, solutions = zip(*(_timed(step, bits) for step in steps), strict=True)
        proved = statistics.mean(solution.proved for solution in solutions)
        yield (
            f"{len(steps)} steps, N = {side**2}, b = {bits}, 30 dBm",
            "95 % proved; median 50 ms",
            f"{100 * proved:.1f} %; {1e3 * statistics.median(seconds):.1f} ms",
        )
