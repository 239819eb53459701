"""The channels and the RIS steps that the solvers are measured on."""

import itertools
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

import bbu.solvers.descent
from bbu import Design, design, warm_up
from bbu.solvers.steps.ris import search_codes
from channel_emulator.propagation import open_draws
from riscore import generator, load_scenario
from riscore.arrays import ComplexArray, RealArray
from riscore.radio.signal import Channels

Settings = dict[str, Any]


class Step(NamedTuple):
    T: ComplexArray
    t: ComplexArray


class Timed(NamedTuple):
    designs: list[Design]
    seconds: RealArray

    @property
    def sum_mse(self) -> float:
        return float(np.mean([made.sum_mse for made in self.designs]))

    @property
    def sum_rate(self) -> float:
        return float(np.mean([made.sum_rate for made in self.designs]))

    @property
    def median_ms(self) -> float:
        return 1e3 * float(np.median(self.seconds))


@dataclass(frozen=True)
class Inputs:
    channel_file: Path | None
    """H and G of the default size, draws first. Without it, they are drawn from the model."""
    step_file: Path | None
    """T and t of one-bit RIS steps, problems first. Without it, designs supply them."""
    draws: int
    problems: int
    seed: int
    out: Path

    def channels(self, settings: Settings, draws: int) -> list[Channels]:
        scenario = load_scenario(overrides={**settings, "run.seed": self.seed})
        shaping = "ris.rows", "bs.antennas", "ue.count", "channel.", "carrier."
        if self.channel_file and not any(key.startswith(shaping) for key in settings):
            scenario = load_scenario(overrides={"channel.file": str(self.channel_file)})
        return list(map(open_draws(scenario), range(draws)))

    def designs(self, settings: Settings, draws: int | None = None) -> Timed:
        scenario = load_scenario(overrides=settings)
        warm_up(scenario)
        designs, seconds = [], []
        for index, draw in enumerate(self.channels(settings, draws or self.draws)):
            rng, began = generator(self.seed, "design", index), time.perf_counter()
            designs.append(design(draw.H, draw.G, scenario, draw.D, rng))
            seconds.append(time.perf_counter() - began)
        return Timed(designs, np.array(seconds))

    def steps_of_designs(self, settings: Settings, draws: int) -> list[Step]:
        """Every RIS step that `sesd` takes on these draws."""
        scenario = load_scenario(overrides=settings)
        with mock.patch.object(bbu.solvers.descent, "search_codes", wraps=search_codes) as spy:
            for index, draw in enumerate(self.channels(settings, draws)):
                design(draw.H, draw.G, scenario, draw.D, generator(self.seed, "design", index))
        return [Step(call.args[0].T, call.args[1]) for call in spy.call_args_list]

    def default_steps(self) -> list[Step]:
        """One-bit steps at N = 64: equally many from designs at 10, 20, 30 and 40 dBm."""
        return list(itertools.islice(self._default_steps(), self.problems))

    def _default_steps(self) -> Iterator[Step]:
        if self.step_file:
            with np.load(self.step_file) as arrays:
                yield from map(Step, arrays["T"], arrays["t"])
            return
        draws = math.ceil(self.problems / 4)
        by_power = [self.steps_of_designs({"bs.power_dbm": p}, draws) for p in (10, 20, 30, 40)]
        for index in range(draws):
            yield from (steps[index * len(steps) // draws] for steps in by_power)
