"""Whether this machine keeps up with the wall clock."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

import numpy as np
import psutil

import risemu
from benchmarks import Row
from benchmarks.released import RELEASE, frame_costs
from benchmarks.stepping import mean_sum_mse
from riscore import Scenario
from risemu.presets import load_preset

Result = TypeVar("Result")
SEEDS = range(3)
FIRST, END = 10, 310
"""The frames that are compared with the virtual clock's, where full effort is slow."""
FULL_EFFORT = {"clock.mode": "virtual", "optimizer.deadline_s": None, "optimizer.effort": 1}


def frame_cpu(scratch: Path) -> Iterator[Row]:
    for channel, doppler in ("a new channel in each", "none"), ("one channel", "0"):
        one_design = "optimizer.every_frames=1000000", f"channel.doppler_hz={doppler}"
        costs, stolen = _with_steal(frame_costs, scratch, 500, "clock.mode=realtime", *one_design)
        ours, theirs = (1e3 * cost.cpu_s for cost in costs)
        found = f"{ours:.1f} ms, against {theirs:.1f} ms for {RELEASE}; {stolen}"
        yield f"CPU time of a 10 ms realtime frame, all processes, one design, {channel}", found


def presets(scratch: Path) -> Iterator[Row]:
    yield from _against_virtual(scratch, "realtime", FULL_EFFORT)
    yield from _against_virtual(scratch, "pilots", {"clock.mode": "virtual"})


def wide_carrier(scratch: Path) -> Iterator[Row]:
    """The virtual clock makes a design from scratch in every frame, for that same frame."""
    at_once = {"optimizer.lead_frames": 0, "optimizer.every_frames": 1, "csi.prediction": None}
    cold = {"optimizer.effort": 0.3, "optimizer.warm_start": False}
    yield from _against_virtual(scratch, "realtime_20mhz", FULL_EFFORT | at_once | cold)


def _against_virtual(scratch: Path, name: str, change: dict[str, object]) -> Iterator[Row]:
    for seed in SEEDS:
        keys = {"clock.mode": "realtime", "run.frames": 1000, "run.seed": seed}
        scenario = load_preset(name, keys)
        found, frames = _keeping_up(scenario, scratch), risemu.open_run(scratch).frames
        rows = (frames["frame"] >= FIRST) & (frames["frame"] < END)
        real = np.average(frames["mse"][rows], weights=frames["data_slots"][rows])
        virtual = mean_sum_mse(scenario, change | {"run.frames": END}, [seed], FIRST)
        found += f"; {real * scenario.ue.count / virtual:.2f} times the virtual clock's sum MSE"
        yield f"preset `{name}`, 1,000 frames, seed {seed}", found


def short_frames(scratch: Path) -> Iterator[Row]:
    """The preset `realtime` with half the slots, and the same 40 ms of lead."""
    keys = {"frame.slots": 10, "optimizer.deadline_s": 0.0015, "optimizer.lead_frames": 8}
    for seed in SEEDS:
        found = _keeping_up(load_preset("realtime", keys | {"run.seed": seed}), scratch)
        yield f"1,000 frames of 5 ms, a deadline of 1.5 ms, seed {seed}", found


def _keeping_up(scenario: Scenario, scratch: Path) -> str:
    summary, stolen = _with_steal(lambda: risemu.run(scenario, out=scratch, overwrite=True))
    run, optimizer = risemu.open_run(scratch), scenario.optimizer
    due = len(range(optimizer.lead_frames, scenario.run.frames, optimizer.every_frames))
    late = np.unique(run.links["frame"][(run.links["late"] > 0) & (run.links["link"] != "uplink")])
    on_time = min(len(run.designs["frame"]), summary["links"]["ris_link"]["delivered"]) - len(late)
    overdue = summary["clock"]["late_slots"] / summary["clock"]["slots"]
    return (
        f"{100 * on_time / due:.1f} % of designs on time, {100 * overdue:.1f} % of slots overdue, "
        f"sum MSE {summary['sum_mse']:.3f}; {stolen}"
    )


def _with_steal(work: Callable[..., Result], *arguments: object) -> tuple[Result, str]:
    psutil.cpu_times_percent()
    result = work(*arguments)
    return result, f"{getattr(psutil.cpu_times_percent(), 'steal', 0):.1f} % of CPU time stolen"
