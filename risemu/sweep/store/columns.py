"""The columns of results."""

import re
from collections.abc import Sequence

from riscore.scenario import Scenario

ALWAYS = ("sum_mse", "sum_rate", "min_rate")
"""No frame that carried data lacks these."""
FATES = ("late", "dropped")
"""Each link has a column for the messages that met each of these."""
LINK_METRICS = tuple(f"{link}_{fate}" for link in ("fronthaul", "ris_link") for fate in FATES)
DESIGN_METRICS = (*ALWAYS, "iterations", "unproved")
RUN_METRICS = (*ALWAYS, "sum_mse_measured", "ber", *LINK_METRICS)
"""These two begin every offline and every emulated sweep's columns. Format 1 has no others."""
NMSE = "csi_nmse_db"
NMSE_WEIGHT = "csi_power"
DESIGN_S = "design_s"
"""The only column that a seed does not repeat."""
OF_SOME_FRAMES = ("scaled_down", DESIGN_S, NMSE, NMSE_WEIGHT)
"""They are blank in an emulated frame that had no design, or no estimate."""
OF_DATA_SLOTS = (*ALWAYS, "weighted_rate", "sum_mse_measured", "ber", "power_w")
_OF_A_DESIGN = ("precoder_bits", "ris_bits", "power_w", "scaled_down")
_OF_A_FRAME = ("net_rate", "data_slots")
_OF_SOUNDINGS = (NMSE, NMSE_WEIGHT, *(f"uplink_{fate}" for fate in FATES))
_OF_A_UE = re.compile(r"(rate|sinr_db)_(\d+)")


def metrics_of(points: Sequence[Scenario], emulated: bool) -> tuple[str, ...]:
    """A column is blank where there is none of what it counts, such as a UE or an estimate."""
    ues = range(max(point.ue.count for point in points))
    names = [*(RUN_METRICS if emulated else DESIGN_METRICS)]
    names += [f"rate_{ue}" for ue in ues]
    names += _OF_A_DESIGN
    if emulated:
        names += _OF_A_FRAME
    if any(point.csi.measured for point in points):
        names += _OF_SOUNDINGS
    names += ["weighted_rate", *(f"sinr_db_{ue}" for ue in ues), DESIGN_S]
    if emulated:
        links = sorted({panel.link for point in points for panel in point.surfaces if panel.name})
        names += [f"{link}_{fate}" for link in links for fate in FATES]
        names += ["weighted_net_rate"] * any(point.optimizer.weights for point in points)
    elif not all(point.optimizer.quantize for point in points):
        names += ["quantized"]
    return tuple(names)


def is_reserved(name: str) -> bool:
    """Whether one of a sweep's tables may have a column of this name."""
    ours = {*DESIGN_METRICS, *RUN_METRICS, *_OF_A_DESIGN, *_OF_A_FRAME, *_OF_SOUNDINGS}
    ours |= {"weighted_rate", "weighted_net_rate", DESIGN_S, "quantized"}
    ours |= {"point", "draw", "draws", "run", "loss_pct", "cdf", "changes"}
    return name in ours or name.endswith("_ci95") or of_a_ue(name) is not None


def of_a_ue(name: str) -> tuple[str, int] | None:
    """What a column such as ``sinr_db_2`` holds, and for which UE."""
    return (found[1], int(found[2])) if (found := _OF_A_UE.fullmatch(name)) else None


def with_intervals(*names: str) -> list[str]:
    """The header of a table in which each mean is followed by its interval."""
    return [f"{name}{end}" for name in names for end in ("", "_ci95")]
