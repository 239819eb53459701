"""What lead, copies and prediction win back."""

import logging
from collections.abc import Iterator
from functools import partial

from benchmarks import Row, print_rows, suite_parser
from benchmarks.stepping import mean_sum_mse
from riscore import load_scenario

JOINT = {"optimizer.scheme": "joint", "optimizer.effort": 0.1, "run.frames": 110}
PREDICTED = {"csi.prediction": "autoregressive"}
sum_mse = partial(mean_sum_mse, load_scenario(overrides=JOINT), seeds=range(5), first=10)


def links() -> Iterator[Row]:
    moving = {"channel.doppler_hz": 1}
    yield "1 Hz, on time", f"{sum_mse(moving):.3f}"
    for fault, keys, remedy, cure in (
        ("15 ms slow", {"ris_link.delay_s": 0.015}, "lead 2", {"optimizer.lead_frames": 2}),
        ("10 % lost", {"ris_link.loss": 0.1}, "3 copies", {"ris_link.copies": 3}),
    ):
        before, after = sum_mse(moving | keys), sum_mse(moving | keys | cure)
        yield f"RIS link {fault}", f"{before:.3f}; {after:.3f} with {remedy}"


def prediction() -> Iterator[Row]:
    for error_db in None, -20:
        keys = {"channel.doppler_hz": 10, "csi.error_db": error_db}
        ahead = keys | {"optimizer.lead_frames": 1}
        found = " / ".join(f"{sum_mse(k):.3f}" for k in (keys, ahead, ahead | PREDICTED))
        yield f"10 Hz, CSI error {error_db} dB: no lead / lead 1 / lead 1, predicted", found


def hopeless() -> Iterator[Row]:
    """Where there is nothing to predict, it should do no harm."""
    for what, doppler_hz, lead in ("still", 0, 1), ("new draws", None, 0), ("200 Hz", 200, 1):
        keys = {"channel.doppler_hz": doppler_hz, "optimizer.lead_frames": lead, "run.frames": 50}
        found = f"{sum_mse(keys):.3f} / {sum_mse(keys | PREDICTED):.3f}"
        yield f"{what}, lead {lead}: without / with prediction", found


MEASUREMENTS = {"links": links, "prediction": prediction, "hopeless": hopeless}

if __name__ == "__main__":
    logging.disable(logging.WARNING)  # some of these runs are late on purpose
    names = suite_parser("loop", __doc__, MEASUREMENTS).parse_args().names
    print_rows(row for name in names or MEASUREMENTS for row in MEASUREMENTS[name]())
