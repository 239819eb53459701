"""The columns of results, and how each is averaged over a point's draws."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from riscore.arrays import RealArray
from riscore.scenario import Scenario
from risemu.sweep.store.intervals import Dependence, mean_and_ci95

Columns = Mapping[str, RealArray]
"""One point's results, with NaN for a blank."""

ALWAYS = ("sum_mse", "sum_rate", "min_rate")
"""No frame that carried data lacks these."""
LINK_METRICS = ("fronthaul_late", "fronthaul_dropped", "ris_link_late", "ris_link_dropped")
UPLINK_METRICS = ("uplink_late", "uplink_dropped")
DESIGN_METRICS = (*ALWAYS, "iterations", "unproved")
RUN_METRICS = (*ALWAYS, "sum_mse_measured", "ber", *LINK_METRICS)
"""These two begin every offline and every emulated sweep's columns. Format 1 has no others."""
NMSE = "csi_nmse_db"
NMSE_WEIGHT = "csi_power"
OF_SOME_FRAMES = ("scaled_down", NMSE, NMSE_WEIGHT)
"""They are blank in an emulated frame that had no design, or no estimate."""
_OF_DATA_SLOTS = (*ALWAYS, "sum_mse_measured", "ber", "power_w")


def metrics_of(points: Sequence[Scenario], emulated: bool) -> tuple[str, ...]:
    """A column is blank where there is none of what it counts, such as a UE or an estimate."""
    names = [*(RUN_METRICS if emulated else DESIGN_METRICS)]
    names += [f"rate_{ue}" for ue in range(max(point.ue.count for point in points))]
    names += ["precoder_bits", "ris_bits", "power_w", "scaled_down"]
    if emulated:
        names += ["net_rate", "data_slots"]
    if any(point.csi.measured for point in points):
        names += [NMSE, NMSE_WEIGHT, *UPLINK_METRICS]
    return tuple(names)


def is_rate_of_a_ue(name: str) -> bool:
    return name.startswith("rate_")


def compared_rate(metrics: Sequence[str]) -> str:
    """The column by which points are ranked: what the UEs get, after all overheads."""
    return "net_rate" if "net_rate" in metrics else "sum_rate"


def average(name: str, columns: Columns, dependence: Dependence) -> tuple[float, float]:
    """A point's mean, taken as a run's summary takes it, and half of its 95 % interval."""
    values = columns[name]
    if name == NMSE:  # all of the squared error over all of the squared norm
        mean, ci95 = mean_and_ci95(10 ** (values / 10), dependence, columns[NMSE_WEIGHT])
        return 10 * math.log10(mean), 10 / math.log(10) * ci95 / mean
    by_slots = "data_slots" in columns and (name in _OF_DATA_SLOTS or is_rate_of_a_ue(name))
    return mean_and_ci95(values, dependence, columns["data_slots"] if by_slots else 1.0)


def loss_pct(rates: RealArray, best: RealArray, dependence: Dependence) -> tuple[float, float]:
    """How far the mean of `rates` is below that of `best`, and half of its 95 % interval.

    Both are in per cent. The two are compared draw by draw, so most of the spread between the
    channels cancels. The interval is that of a ratio of means, to first order.
    """
    shared = min(len(rates), len(best))
    rates, best = rates[:shared], best[:shared]
    if not shared or not (scale := float(best.mean())) > 0:
        return math.nan, math.nan
    ratio = float(rates.mean()) / scale
    groups = None if dependence.groups is None else dependence.groups[:shared]
    paired = replace(dependence, groups=groups)
    return 100 * (1 - ratio), 100 * mean_and_ci95(rates - ratio * best, paired)[1] / scale
