"""Exact RIS steps, each solved by `solve_ris` from no start."""

import statistics
import time
from collections.abc import Callable, Iterator
from importlib.util import find_spec

from bbu import solve_ris
from bbu.solvers.steps.ris import RisSolution, warm_up_search
from benchmarks import Row
from benchmarks.solvers.inputs import Inputs, Step
from benchmarks.solvers.peers import Answer, gurobi, plain_sesd, scip
from riscore.radio.alphabets import phase_states

PEER_LIMIT_S = 2
NODE_CAP = 5_000_000


def _timed(step: Step, bits: int = 1) -> tuple[float, RisSolution]:
    """The median CPU time of three solves, since one can be too short to time."""
    seconds = []
    for _ in range(3):
        began = time.thread_time()
        solution = solve_ris(*step, bits)
        seconds.append(time.thread_time() - began)
    return statistics.median(seconds), solution


def against_scip(inputs: Inputs) -> Iterator[Row]:
    return _against("SCIP", "pyscipopt", scip, inputs)


def against_gurobi(inputs: Inputs) -> Iterator[Row]:
    return _against("Gurobi", "gurobipy", gurobi, inputs)


def _against(
    name: str, package: str, peer: Callable[[Step, float], Answer], inputs: Inputs
) -> Iterator[Row]:
    """The peer gets each step straight after us. One that it does not prove counts as its limit."""
    if find_spec(package) is None:
        yield name, f"not measured: {package} is not installed"
        return
    steps = inputs.default_steps()
    warm_up_search(phase_states(1)[None])
    in_turn = ((*_timed(step), peer(step, PEER_LIMIT_S)) for step in steps)
    seconds, ours, theirs = zip(*in_turn, strict=True)
    ratios = [answer.seconds / own for answer, own in zip(theirs, seconds, strict=True)]
    beaten = sum(a.cost < s.cost * (1 - 1e-9) for a, s in zip(theirs, ours, strict=True))
    yield (
        f"{len(steps)} steps, N = 64, b = 1",
        f"{sum(s.proved for s in ours)} proved; median {1e3 * statistics.median(seconds):.3f} ms",
    )
    yield (
        f"{name} on the same, on one thread, {PEER_LIMIT_S} s at most",
        f"{sum(answer.proved for answer in theirs)} proved, {beaten} better; "
        f"median {1e3 * statistics.median(answer.seconds for answer in theirs):.0f} ms",
    )
    yield (
        f"{name}'s time over ours",
        f"geometric mean {statistics.geometric_mean(ratios):.0f}×; "
        f"median {statistics.median(ratios):.0f}×; least {min(ratios):.0f}×",
    )


def against_plain_search(inputs: Inputs) -> Iterator[Row]:
    steps = inputs.default_steps()
    solutions = [solve_ris(*step) for step in steps]
    ours = [solution.nodes for solution in solutions]
    plain = [plain_sesd(step, s.cost, NODE_CAP) for step, s in zip(steps, solutions, strict=True)]
    yield "nodes of our search", f"median {statistics.median(ours):,.0f}, most {max(ours):,}"
    yield (
        f"nodes with α = 1, {NODE_CAP:,} at most",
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
            f"{100 * proved:.1f} % proved; median {1e3 * statistics.median(seconds):.1f} ms",
        )
    outcome = inputs.designs({"ris.rows": 20, "ris.columns": 32}, max(inputs.draws // 20, 1))
    unproved = sum(made.unproved for made in outcome.designs)
    yield (
        f"{len(outcome.designs)} designs by `sesd`, N = 640, where hopeless steps stop early",
        f"median {outcome.median_ms:.0f} ms; "
        f"{unproved} of {sum(made.steps for made in outcome.designs)} steps unproved",
    )
