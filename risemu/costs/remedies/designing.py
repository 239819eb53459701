"""Remedies for what a design loses before it is sent, and on the surface."""

from riscore.scenario import Scenario
from risemu.costs.remedies.change import Keys, Remedy, Totals, on_the_virtual_clock, rounded_up

_MOST_LEVELS, _MOST_PHASE_BITS = 256, 4


def against_bits(s: Scenario, _: Totals) -> Remedy:
    keys: Keys = {
        f"ris.{key}": 1 for key in ("group_rows", "group_columns") if getattr(s.ris, key) > 1
    }
    if keys:
        return Remedy("give each element its own code", keys)
    if s.fronthaul.levels < _MOST_LEVELS:
        keys["fronthaul.levels"] = min(2 * s.fronthaul.levels, _MOST_LEVELS)
    slows_soundings = s.csi.measured and s.csi.table == "sent"
    if s.ris.bits < _MOST_PHASE_BITS and not (
        s.surface.measured or s.board.driver or slows_soundings
    ):
        keys["ris.bits"] = s.ris.bits + 1
    return Remedy("spend more bits", keys)


def against_solver(s: Scenario, summary: Totals) -> Remedy | None:
    chosen = s.optimizer
    if chosen.scheme != "joint":
        keys: Keys = {"optimizer.scheme": "joint"}
        if s.surface.measured and chosen.states == "ideal":  # a finer design is less forgiving
            keys["optimizer.states"] = "measured"
        if s.clock.realtime and chosen.deadline_s is None:  # so that it is no later than now
            keys["optimizer.deadline_s"] = rounded_up(
                max(summary["designs"]["mean_solve_s"], s.frame.window_s / 2, 1e-4)
            )
        source = " from CSI" * (chosen.scheme == "codebook")
        return Remedy(f"design the precoder and the surface together{source}", keys)
    if chosen.deadline_s is not None:
        return on_the_virtual_clock("let the search finish", s)
    return Remedy("search for longer", {"optimizer.effort": max(4 * chosen.effort, 1.0)})


def against_csi(s: Scenario, _: Totals) -> Remedy:
    csi, keys = s.csi, Keys()
    if not csi.measured:
        if csi.delay_s:
            keys["csi.delay_s"] = 0
        if csi.error_db is not None:
            keys["csi.error_db"] = min(csi.error_db, 0) - 10
        return Remedy("give the BBU better CSI", keys)
    if csi.patterns is not None and csi.patterns < s.ris.groups:
        keys["csi.patterns"] = None
    if csi.bits < 6:
        keys["csi.bits"] = 9
    if csi.estimator != "adaptive":
        keys["csi.estimator"] = "adaptive"
    return Remedy("measure the channel better", keys or {"ue.power_dbm": s.ue.power_dbm + 10})


def against_hardware(s: Scenario, _: Totals) -> Remedy:
    real = s.surface
    if real.measured and s.optimizer.states == "ideal" and not s.optimizer.hears_feedback:
        return Remedy("design for the surface's measured states", {"optimizer.states": "measured"})
    faults = {"phase_error_deg": 0, "stuck_fraction": 0, "stuck_elements": []}
    if keys := {f"surface.{key}": none for key, none in faults.items() if getattr(real, key)}:
        return Remedy("mend or calibrate the surface", keys)
    keys = {f"surface.{key}": None for key in ("preset", "states") if getattr(real, key)}
    return Remedy("use a surface with less loss and evenly spaced phases", keys)
