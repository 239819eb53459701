"""Whole designs: their quality, their time, and how both grow."""

import math
import resource
import sys
from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from benchmarks import Row
from benchmarks.solvers.enumeration import true_optimum
from benchmarks.solvers.inputs import Inputs, Settings
from riscore import load_scenario
from risemu import plotting

JOINT = {"optimizer.scheme": "joint"}
POWERS_DBM = (10, 20, 30, 40)
SCHEMES = ("sesd", "sesd_precoder", "sesd_ris", "no_sesd", "joint", "continuous", "random_ris")
DEADLINES_MS = (1, 2, 5, 10, 20, 50, 100)
LARGE = {
    "bs.antennas": 16,
    "ue.count": 8,
    "ris.rows": 32,
    "ris.columns": 32,
    "ris.bits": 2,
    "fronthaul.levels": 8,
    "optimizer.deadline_s": 1,
}
TINY = {"bs.antennas": 2, "ue.count": 2, "ris.rows": 2, "ris.columns": 4, "bs.power_dbm": 45}


def targets(inputs: Inputs) -> Iterator[Row]:
    yield "`sesd`, median time", "25 ms", f"{inputs.designs({}).median_ms:.1f} ms"
    for power_dbm, target in zip(POWERS_DBM, (1.88, 1.08, 0.28, 0.085), strict=True):
        joint = inputs.designs(JOINT | {"bs.power_dbm": power_dbm})
        measured = f"{joint.sum_mse:.3f} in {joint.median_ms:.0f} ms"
        yield f"`joint`, sum MSE at {power_dbm} dBm", str(target), measured
    hurried = inputs.designs(JOINT | {"optimizer.deadline_s": 0.01})
    yield "`joint` with a 10 ms deadline, sum MSE", "0.34", f"{hurried.sum_mse:.3f}"
    yield "its designs within 11 ms", "99 %", f"{100 * np.mean(hurried.seconds <= 0.011):.0f} %"
    for_rate = inputs.designs(JOINT | {"optimizer.objective": "rate"})
    measured = f"{for_rate.sum_rate:.2f} in {for_rate.median_ms:.0f} ms"
    yield "`joint` for the sum rate, in bit/s/Hz", "11.8", measured


def schemes(inputs: Inputs) -> Iterator[Row]:
    for scheme in SCHEMES:
        outcomes = (
            inputs.designs({"optimizer.scheme": scheme, "bs.power_dbm": power_dbm})
            for power_dbm in POWERS_DBM
        )
        cells = ", ".join(f"{o.sum_mse:.2f} / {o.sum_rate:.1f}" for o in outcomes)
        yield f"`{scheme}`, sum MSE / sum rate at 10 to 40 dBm", "", cells


def large_system(inputs: Inputs) -> Iterator[Row]:
    """The memory is this process's peak so far, so the scheme needs no more."""
    for scheme in "joint", "sesd", "no_sesd":
        outcome = inputs.designs(LARGE | {"optimizer.scheme": scheme}, max(inputs.draws // 10, 1))
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        peak_mb = peak * (1 if sys.platform == "darwin" else 1024) / 1e6
        yield (
            f"`{scheme}`, M = 16, K = 8, N = 1024, L = 8, b = 2, 1 s deadline",
            "" if scheme == "no_sesd" else "on time, 1 GB, under `no_sesd`",
            f"longest {outcome.seconds.max():.2f} s, {peak_mb:.0f} MB, MSE {outcome.sum_mse:.3f}",
        )


def scaling(inputs: Inputs) -> Iterator[Row]:
    """`joint` makes equally many sweeps at each of these sizes."""
    sides, costs = (8, 16, 32, 64), []
    for side in sides:
        settings = JOINT | {"ris.rows": side, "ris.columns": side}
        costs.append(inputs.designs(settings, 3).median_ms / side**2)
    sizes = ", ".join(str(side**2) for side in sides)
    yield f"`joint`, ms per element at N = {sizes}", "flat", ", ".join(f"{c:.2f}" for c in costs)


def optimum_found(inputs: Inputs) -> Iterator[Row]:
    draws = max(inputs.draws // 2, 1)
    scenario = load_scenario(overrides=TINY)
    best = [true_optimum(channels, scenario) for channels in inputs.channels(TINY, draws)]
    for scheme in "joint", "sesd":
        designs = inputs.designs(TINY | {"optimizer.scheme": scheme}, draws).designs
        hits = sum(math.isclose(d.sum_mse, b) for d, b in zip(designs, best, strict=True))
        yield f"`{scheme}` at the true optimum, M = K = 2, N = 8", "", f"{hits} of {draws}"


def against_time(inputs: Inputs) -> Iterator[Row]:
    inputs.out.mkdir(parents=True, exist_ok=True)
    plotting.save(_time_figure(inputs), inputs.out, "mse-against-time")
    yield "sum MSE against time", "", str(inputs.out / "mse-against-time.png")


@plotting.styled()
def _time_figure(inputs: Inputs) -> Figure:
    figure, (axes,) = plotting.new_figure()
    for index, scheme in enumerate(SCHEMES):
        settings: Settings = {"optimizer.scheme": scheme}
        outcomes = [
            inputs.designs(settings | {"optimizer.deadline_s": ms / 1e3}) for ms in DEADLINES_MS
        ]
        times_ms = [1e3 * outcome.seconds.mean() for outcome in outcomes]
        axes.loglog(times_ms, [o.sum_mse for o in outcomes], label=scheme, **plotting.series(index))
    axes.set(xlabel="Mean time for a design (ms)", ylabel="Mean sum MSE")
    axes.set_title(f"Deadlines from 1 to 100 ms, at 30 dBm, over {inputs.draws} draws")
    for axis, ticks in (axes.xaxis, (1, 2, 5, 10, 20, 50)), (axes.yaxis, (0.1, 0.2, 0.5, 1, 2)):
        axis.set_ticks(ticks, map(str, ticks))
        axis.set_ticks([], minor=True)
    figure.legend(loc="outside right upper")
    return figure
