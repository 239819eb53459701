"""What pilots tell the BBU, and how soon."""

import statistics
import tempfile
import time
from collections.abc import Iterator

import numpy as np

import risemu
from aas.sounding import sounding_packet
from bbu.csi import Knowledge
from benchmarks import Row, print_rows, suite_parser
from benchmarks.stepping import mean_sum_mse
from channel_emulator.propagation import open_draws
from channel_emulator.uplink import pilot_signals
from riscore import generator, load_scenario
from riscore.radio.patterns import patterns, pilot_sequences
from riscore.radio.schedule import pattern_count, pilot_length
from riscore.radio.surface import true_reflection

STILL = {"csi.source": "pilots", "channel.doppler_hz": 0, "optimizer.scheme": "no_sesd"}
ESTIMATORS = "least_squares", "rank_one", "adaptive"
SEEDS = range(10)


def nmse_db(keys: dict[str, object]) -> tuple[float, float]:
    """As the summary gives it, and by the closed form of least squares: means over the seeds."""
    found = []
    for seed in SEEDS:
        s = load_scenario(overrides=STILL | {"run.seed": seed} | keys)
        with tempfile.TemporaryDirectory() as folder:
            with risemu.Stepper(s, folder, samples=False) as stepper:
                while not stepper.done:
                    stepper.step()
            run = risemu.open_run(folder)
            H, G = run.arrays["H"][0], run.arrays["G"][0]
        error = s.ue.noise_w / (s.ue.power_w * pilot_length(s) * pattern_count(s))
        gain = np.mean(abs(G[..., None] * H) ** 2)
        found.append((run.summary["csi"]["nmse_db"], 10 * np.log10(error / gain)))
    measured, closed_form = np.mean(found, axis=0)
    return measured, closed_form


def power() -> Iterator[Row]:
    for dbm in 13, 23, 33, 43, 53, 63:
        found = nmse_db({"csi.estimator": "least_squares", "ue.power_dbm": dbm})
        yield f"NMSE at {dbm} dBm: least squares / closed form", "{:.2f} / {:.2f} dB".format(*found)


def estimators() -> Iterator[Row]:
    for what, keys in (
        ("one sounding", {"run.frames": 1}),
        ("20 soundings", {}),
        ("one sounding of 32 patterns", {"run.frames": 1, "csi.patterns": 32}),
    ):
        found = (f"{nmse_db(keys | {'csi.estimator': name})[0]:.1f}" for name in ESTIMATORS)
        yield f"NMSE, {what}: {' / '.join(ESTIMATORS)}", f"{' / '.join(found)} dB"


def designs() -> Iterator[Row]:
    keys = STILL | {"optimizer.scheme": "joint", "optimizer.effort": 0.1}
    cases = {"ideal CSI": {"csi.source": "ideal"}, "32 patterns": {"csi.patterns": 32}}
    for what, change in (cases | {name: {"csi.estimator": name} for name in ESTIMATORS}).items():
        found = mean_sum_mse(load_scenario(overrides=keys), change, SEEDS, first=0)
        yield f"sum MSE of `joint` over 20 frames, {what}", f"{found:.3f}"


def speed() -> Iterator[Row]:
    """From the packet to H and G."""
    for name in ESTIMATORS:
        s = load_scenario(overrides=STILL | {"csi.estimator": name})
        effective = open_draws(s)(0).effective(true_reflection(s, patterns(s, 0)))[:, None]
        knowledge, seconds = Knowledge(s), []
        for frame in range(300):
            signals = pilot_signals(
                s.ue, pilot_sequences(s), effective, generator(0, "sounding", frame)
            )
            packet, began = sounding_packet(s, frame, signals), time.perf_counter()
            knowledge.learn_from_sounding(packet)
            seconds.append(time.perf_counter() - began)
        yield f"median time of an estimate, {name}", f"{1e3 * statistics.median(seconds):.2f} ms"


MEASUREMENTS = {"power": power, "estimators": estimators, "designs": designs, "speed": speed}

if __name__ == "__main__":
    names = suite_parser("csi", __doc__, MEASUREMENTS).parse_args().names
    print_rows(row for name in names or MEASUREMENTS for row in MEASUREMENTS[name]())
