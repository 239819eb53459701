"""The scenarios whose results and messages were recorded."""

from pathlib import Path

from compatibility.outside import FAULTY, TINY
from riscore import load_scenario
from risemu import Stepper

RELEASED = Path(__file__).with_name("released")
MINE = RELEASED / "study" / "mine.py"

SMALL = TINY | {"optimizer.scheme": "no_sesd"}
CARRIER = {
    "frame.subcarriers": 12,
    "carrier.resource_blocks": 3,
    "carrier.blocks_per_precoder": 2,
    "channel.profile": "tdl_c",
    "channel.delay_spread_s": 1e-6,
}
PILOTS = {
    "run.frames": 8,
    "csi.source": "pilots",
    "channel.doppler_hz": 2,
    "frame.slots": 6,
    "frame.symbols": 8,
    "optimizer.every_frames": 2,
}
LEAD = {"optimizer.lead_frames": 1}
SOUNDED = SMALL | CARRIER | PILOTS | LEAD | {"fronthaul.loss": 0.1, "fronthaul.copies": 2}
OWN = {"optimizer.scheme": f"{MINE}:matched"}

SEEDED = {
    "sesd": TINY | {"channel.direct": True, "ris.bits": 2},
    "faulty": FAULTY | {"ris_link.copies": 2, "ue.gain": "pilots", "frame.symbols": 4},
    "grouped": SMALL | {"ris.group_columns": 2, "surface.preset": "opensourceris_5.3ghz"},
    "weighted": SMALL | {"optimizer.weights": [1, 3], "frame.modulation": "16qam"},
    "stale": SMALL | {"channel.doppler_hz": 5, "csi.delay_s": 0.002, "csi.error_db": -10},
    "predicted": SMALL | PILOTS | {"run.frames": 24, "csi.prediction": "autoregressive"},
    "formulas": SMALL | CARRIER | LEAD | {"run.samples": False},
    "sounded": SOUNDED,
    "codebook": TINY | {"optimizer.scheme": "codebook", "run.frames": 12, "channel.doppler_hz": 1},
    "own": TINY | CARRIER | OWN | {"channel.profile": None, "channel.model": f"{MINE}:Drifting"},
}
"""Without `joint`, whose results depend on the CPU."""

TAPPED = {"sounded": SOUNDED | {"run.frames": 4}, "formulas": SEEDED["formulas"]}
SWEEPS = {
    "sweep": (SMALL | CARRIER, {"bs.power_dbm": [30, 40], "carrier.blocks_per_precoder": [1, 3]}),
    "own_sweep": (TINY | OWN, {"bs.power_dbm": [30, 40], "ris.bits": [1, 2]}),
}


def results_of(keys):
    """Each result's sum over the UEs, frame by frame."""
    with Stepper(load_scenario(overrides=keys)) as stepper:
        steps = [stepper.step() for _ in range(stepper.scenario.run.frames)]
    names = "mse", "rate", "ber", "mse_measured"
    return {name: [float(getattr(step, name).sum()) for step in steps] for name in names}
