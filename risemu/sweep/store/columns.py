"""The columns of results, and how each is averaged over a point's draws."""

import math
import re
from collections.abc import Mapping, Sequence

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
DESIGN_S = "design_s"
"""The only column that a seed does not repeat."""
OF_SOME_FRAMES = ("scaled_down", DESIGN_S, NMSE, NMSE_WEIGHT)
"""They are blank in an emulated frame that had no design, or no estimate."""
_OF_DATA_SLOTS = (*ALWAYS, "weighted_rate", "sum_mse_measured", "ber", "power_w")
_OF_A_UE = re.compile(r"(rate|sinr_db)_(\d+)")


def metrics_of(points: Sequence[Scenario], emulated: bool) -> tuple[str, ...]:
    """A column is blank where there is none of what it counts, such as a UE or an estimate."""
    ues = range(max(point.ue.count for point in points))
    names = [*(RUN_METRICS if emulated else DESIGN_METRICS)]
    names += [f"rate_{ue}" for ue in ues]
    names += ["precoder_bits", "ris_bits", "power_w", "scaled_down"]
    if emulated:
        names += ["net_rate", "data_slots"]
    if any("uplink" in point.links for point in points):
        names += [NMSE, NMSE_WEIGHT, *UPLINK_METRICS]
    names += ["weighted_rate", *(f"sinr_db_{ue}" for ue in ues), DESIGN_S]
    if emulated:
        links = sorted({panel.link for point in points for panel in point.surfaces if panel.name})
        names += [f"{link}_{count}" for link in links for count in ("late", "dropped")]
        names += ["weighted_net_rate"] * any(point.optimizer.weights for point in points)
    elif not all(point.optimizer.quantize for point in points):
        names += ["quantized"]
    return tuple(names)


def is_reserved(name: str) -> bool:
    """Whether one of a sweep's tables may have a column of this name."""
    ours = {*DESIGN_METRICS, *RUN_METRICS, *UPLINK_METRICS, *OF_SOME_FRAMES, *_OF_DATA_SLOTS}
    ours |= {
        "precoder_bits",
        "ris_bits",
        "net_rate",
        "weighted_net_rate",
        "data_slots",
        "quantized",
    }
    ours |= {"point", "draw", "draws", "run", "loss_pct", "cdf", "changes"}
    return name in ours or name.endswith("_ci95") or of_a_ue(name) is not None


def of_a_ue(name: str) -> tuple[str, int] | None:
    """What a column such as ``sinr_db_2`` holds, and for which UE."""
    return (found[1], int(found[2])) if (found := _OF_A_UE.fullmatch(name)) else None


def with_intervals(*names: str) -> list[str]:
    """The header of a table in which each mean is followed by its interval."""
    return [f"{name}{end}" for name in names for end in ("", "_ci95")]


def average(name: str, columns: Columns, dependence: Dependence) -> tuple[float, float]:
    """A point's mean, and half of its 95 % interval. A frame counts by its slots of data."""
    values = columns[name]
    if name == NMSE:  # all of the squared error over all of the squared norm
        mean, ci95 = mean_and_ci95(10 ** (values / 10), dependence, columns[NMSE_WEIGHT])
        return 10 * math.log10(mean), 10 / math.log(10) * ci95 / mean
    by_slots = "data_slots" in columns and (name in _OF_DATA_SLOTS or of_a_ue(name))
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
    return 100 * (1 - ratio), 100 * mean_and_ci95(rates - ratio * best, dependence)[1] / scale
