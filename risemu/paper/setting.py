"""What is compared. Every other setting of the paper is a scenario's default."""

from risemu.sweep import Sweep

SCHEMES = {
    "sesd": "SESD for both (proposed)",
    "sesd_precoder": "SESD for the precoder only",
    "sesd_ris": "SESD for the RIS only",
    "no_sesd": "No SESD",
    "joint": "Joint search",
    "continuous": "Unquantized",
}
"""Each scheme's name in the figures."""
IN_THE_PAPER = ("sesd", "sesd_precoder", "sesd_ris", "no_sesd")
PROPOSED, *BENCHMARKS = IN_THE_PAPER
POWERS_DBM = (10, 15, 20, 25, 30, 35, 40)


def is_paper(sweep: Sweep) -> bool:
    """Whether `risemu paper` finished this sweep, and so left its own figures and tables."""
    grid = [("optimizer.scheme", list(SCHEMES)), ("bs.power_dbm", list(POWERS_DBM))]
    finished = sweep.complete and (sweep.folder / "convergence.csv").exists()
    return finished and list(sweep.over.items()) == grid
