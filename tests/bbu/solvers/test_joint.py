"""`joint` against the true optimum of systems small enough to enumerate."""

import numpy as np
import pytest

from bbu import design
from benchmarks.solvers.enumeration import true_optimum
from channel_emulator.propagation import open_draws
from riscore import load_scenario

TINY = {"bs.antennas": 2, "ue.count": 2, "ris.rows": 1, "ris.columns": 4}


@pytest.mark.parametrize(
    "settings",
    [
        {"bs.power_dbm": 50},
        {"bs.power_dbm": 10, "fronthaul.levels": 3, "ris.columns": 5},
        {"bs.power_dbm": 70, "fronthaul.levels": 2, "ris.bits": 2},
        {"bs.power_dbm": 50, "fronthaul.levels": 3, "optimizer.objective": "rate"},
        {"bs.power_dbm": 40, "fronthaul.levels": 3, "channel.direct": True},
    ],
    ids=str,
)
def test_it_nearly_always_finds_the_optimum_and_never_passes_it(settings):
    scenario = load_scenario(overrides=TINY | settings | {"optimizer.scheme": "joint"})
    shortfalls = []
    for draw in range(5):
        channels = open_draws(scenario)(draw)
        made = design(channels.H, channels.G, scenario, channels.D, np.random.default_rng(draw))
        best, for_rate = true_optimum(channels, scenario), "optimizer.objective" in settings
        shortfalls.append(1 - made.sum_rate / best if for_rate else made.sum_mse / best - 1)
        assert not made.proved
    assert min(shortfalls) > -1e-9
    assert sum(shortfall < 1e-6 for shortfall in shortfalls) >= 4


def test_more_effort_gives_less_mse_and_far_less_than_block_descent():
    def mean_mse(settings):
        scenario = load_scenario(overrides=settings)
        draws = map(open_draws(scenario), range(10))
        return np.mean([design(draw.H, draw.G, scenario).sum_mse for draw in draws])

    more, less = (
        mean_mse({"optimizer.scheme": "joint", "optimizer.effort": e}) for e in (0.3, 0.01)
    )
    assert more < less
    assert more < 0.5 * mean_mse({})
