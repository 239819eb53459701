"""Whole designs: their quality, their time, and how both grow."""

import math
import resource
import sys
from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from bbu import design, warm_up
from benchmarks import Row
from benchmarks.solvers.enumeration import true_optimum
from benchmarks.solvers.inputs import Inputs, Settings, Timed
from channel_emulator.propagation import Propagation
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
BRISK = {"optimizer.effort": 0.2}
BANDS = {"carrier.spacing_hz": 120e3, "channel.profile": "tdl_c", "channel.delay_spread_s": 1e-7}
EDGES: dict[str, Settings] = {
    "M = 1": {"bs.antennas": 1},
    "K = 1": {"ue.count": 1},
    "K = 1, line of sight": {"ue.count": 1, "channel.rician_factor": 1e9},
    "K = M": {"ue.count": 4},
    "K > M": {"ue.count": 6},
    "L = 2": {"fronthaul.levels": 2},
    "M = 40": {"bs.antennas": 40},
}
TINY = {"bs.antennas": 2, "ue.count": 2, "ris.rows": 2, "ris.columns": 4, "bs.power_dbm": 45}


def default_size(inputs: Inputs) -> Iterator[Row]:
    yield "`sesd`, median time", f"{inputs.designs({}).median_ms:.1f} ms"
    draws = max(inputs.draws // 2, 1)
    yield "`joint`, sum MSE", _mse_and_time(inputs.designs(JOINT, draws))
    for_rate = inputs.designs(JOINT | {"optimizer.objective": "rate"}, draws)
    measured = f"{for_rate.sum_rate:.2f} bit/s/Hz in {for_rate.median_ms:.0f} ms"
    yield "`joint` for the sum rate", measured


def wmmse(inputs: Inputs) -> Iterator[Row]:
    unrounded = {"optimizer.objective": "rate", "optimizer.quantize": False}
    for power_dbm in POWERS_DBM:
        keys, draws = unrounded | {"bs.power_dbm": power_dbm}, max(inputs.draws // 2, 1)
        ours, best = (
            inputs.designs(keys | {"optimizer.scheme": s}, draws) for s in ("wmmse", "continuous")
        )
        yield (
            f"`wmmse` unquantized at {power_dbm} dBm, sum rate over that of `continuous`",
            f"{100 * ours.sum_rate / best.sum_rate:.1f} % in {ours.median_ms:.0f} ms",
        )


def deadlines(inputs: Inputs) -> Iterator[Row]:
    for ms in 1, 3, 10:
        hurried = inputs.designs(JOINT | {"optimizer.deadline_s": ms / 1e3})
        on_time = np.mean(hurried.seconds <= 1.1e-3 * ms)
        yield (
            f"`joint` from cold with a {ms} ms deadline, sum MSE",
            f"{_mse_and_time(hurried)}; {100 * on_time:.0f} % within {1.1 * ms:.1f} ms",
        )


def warm_starts(inputs: Inputs) -> Iterator[Row]:
    """Each design is scored on the channel that it was made for, 10 ms after the last."""
    fading = JOINT | {"channel.doppler_hz": 5}
    tracks = []
    for seed in range(inputs.seed, inputs.seed + max(inputs.draws // 20, 1)):
        propagation = Propagation(load_scenario(overrides=fading | {"run.seed": seed}))
        tracks.append([(c.H.copy(), c.G.copy()) for c in map(propagation.csi, range(15))])
    for ms in None, 2, 3, 4:
        scenario = load_scenario(overrides=JOINT | {"optimizer.deadline_s": ms and ms / 1e3})
        warm_up(scenario)
        mse = []
        for track in tracks:
            made = None
            for frame, (H, G) in enumerate(track):
                made = design(H, G, scenario, start=made, frame=frame)
                mse.append(made.sum_mse)
        work = f"a {ms} ms deadline" if ms else "full effort"
        yield f"`joint` at 5 Hz, warm-started, with {work}, sum MSE", f"{np.mean(mse):.3f}"


def carrier(inputs: Inputs) -> Iterator[Row]:
    """One channel for each band, of four resource blocks, with TDL-C at 100 ns on both hops."""
    for scheme in "sesd", "joint":
        outcomes = {
            bands: inputs.designs(
                BANDS | {"optimizer.scheme": scheme, "carrier.resource_blocks": bands},
                max(inputs.draws // share, 1),
            )
            for bands, share in ((13, 5), (130, 10))
        }
        for bands, outcome in outcomes.items():
            unproved, steps = np.sum([(d.unproved, d.steps) for d in outcome.designs], axis=0)
            yield (
                f"`{scheme}`, {bands} bands, sum MSE over {len(outcome.designs)} draws",
                f"{_mse_and_time(outcome)}; {steps - unproved} of {steps} exact steps proved",
            )
        ratio = outcomes[130].median_ms / outcomes[13].median_ms
        yield f"`{scheme}`, time for 130 bands over that for 13", f"{ratio:.1f}"


def edges(inputs: Inputs) -> Iterator[Row]:
    for name, settings in EDGES.items():
        outcomes = (
            inputs.designs(settings | {"optimizer.scheme": scheme} | BRISK, inputs.draws // 5 + 1)
            for scheme in ("no_sesd", "sesd", "joint")
        )
        cells = ", ".join(f"{o.sum_mse:.3g} / {o.sum_rate:.1f}" for o in outcomes)
        yield f"{name}: sum MSE / sum rate of `no_sesd`, `sesd` and `joint`", cells


def _mse_and_time(outcome: Timed) -> str:
    return f"{outcome.sum_mse:.3f} in {outcome.median_ms:.{2 * (outcome.median_ms < 20)}f} ms"


def schemes(inputs: Inputs) -> Iterator[Row]:
    for scheme in SCHEMES:
        outcomes = (
            inputs.designs({"optimizer.scheme": scheme, "bs.power_dbm": power_dbm})
            for power_dbm in POWERS_DBM
        )
        cells = ", ".join(f"{o.sum_mse:.2f} / {o.sum_rate:.1f}" for o in outcomes)
        yield f"`{scheme}`, sum MSE / sum rate at 10 to 40 dBm", cells


def large_system(inputs: Inputs) -> Iterator[Row]:
    """The memory is this process's peak so far, so the scheme needs no more."""
    for scheme in "joint", "sesd", "no_sesd":
        outcome = inputs.designs(LARGE | {"optimizer.scheme": scheme}, max(inputs.draws // 10, 1))
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        peak_mb = peak * (1 if sys.platform == "darwin" else 1024) / 1e6
        yield (
            f"`{scheme}`, M = 16, K = 8, N = 1024, L = 8, b = 2, 1 s deadline",
            f"longest {outcome.seconds.max():.2f} s, {peak_mb:.0f} MB, MSE {outcome.sum_mse:.3f}",
        )


def scaling(inputs: Inputs) -> Iterator[Row]:
    """`joint` makes equally many sweeps at each of these sizes."""
    sides, costs = (8, 16, 32, 64), []
    for side in sides:
        settings = JOINT | {"ris.rows": side, "ris.columns": side}
        costs.append(inputs.designs(settings, 3).median_ms / side**2)
    sizes = ", ".join(str(side**2) for side in sides)
    yield f"`joint`, ms per element at N = {sizes}", ", ".join(f"{c:.2f}" for c in costs)


def optimum_found(inputs: Inputs) -> Iterator[Row]:
    draws = max(inputs.draws // 2, 1)
    scenario = load_scenario(overrides=TINY)
    best = [true_optimum(channels, scenario) for channels in inputs.channels(TINY, draws)]
    for scheme in "joint", "sesd":
        designs = inputs.designs(TINY | {"optimizer.scheme": scheme}, draws).designs
        hits = sum(math.isclose(d.sum_mse, b) for d, b in zip(designs, best, strict=True))
        yield f"`{scheme}` at the true optimum, M = K = 2, N = 8", f"{hits} of {draws}"


def against_time(inputs: Inputs) -> Iterator[Row]:
    inputs.out.mkdir(parents=True, exist_ok=True)
    plotting.save(_time_figure(inputs), inputs.out, "mse-against-time")
    yield "sum MSE against time", str(inputs.out / "mse-against-time.png")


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
