"""A finished frame as the rows of each table, and rows as text. This runs for every frame."""

import math
from collections.abc import Mapping, Sequence
from operator import attrgetter
from typing import Any

from pydantic import TypeAdapter

from channel_emulator.results import FrameResult
from riscore.runtime.link import DROP_CAUSES
from riscore.wire.messages import LinkName
from risemu.folder.layout import LINK_COUNTS, RECEIVER_COUNTS, RECEIVERS, UE_METRICS, Row

_METRICS = attrgetter(*UE_METRICS)
_NO_COUNTS = dict.fromkeys(LINK_COUNTS, 0)
_AS_JSON = TypeAdapter(list[Any]).dump_json


def frame_rows(result: FrameResult, links: Sequence[LinkName]) -> dict[str, list[Row]]:
    """Each table's rows, in the order of writing."""
    frame = result.frame
    designs: list[Row] = []
    convergence: list[Row] = []
    for designed_for, design in sorted({d.report.frame: d for d in result.designs}.items()):
        made = design.report
        work = made.solve_s, len(made.history), made.steps, made.unproved
        more = max(design.csi_frame, 0), int(made.scaled_down), design.csi_error, design.csi_power
        designs.append((frame, designed_for, *work, *more))
        convergence += [(frame, designed_for, i, mse) for i, mse in enumerate(made.history, 1)]
    events = [
        (frame, node, event, count)
        for node, counts in result.counts.items()
        for event, count in counts.items()
        if count and event not in RECEIVER_COUNTS
    ]
    metrics = zip(*[values.tolist() for values in _METRICS(result.reception)], strict=True)
    silent_slots = result.data_slots - len(result.transmitted)
    shared = silent_slots, result.late_slots, result.behind_s, result.data_slots, result.power_w
    return {
        "links.csv": [_link_row(result, name) for name in links],
        "designs.csv": designs,
        "convergence.csv": convergence,
        "events.csv": sorted(events),
        "frames.csv": [(frame, ue, *values, *shared) for ue, values in enumerate(metrics)],
    }


def lines(rows: list[Row]) -> bytes:
    """One row or more as CSV, with a blank for NaN. No text may hold a comma or a quotation mark.

    The JSON writer gives each number's shortest exact digits several times as fast as `repr`.
    """
    text = _AS_JSON(rows)[2:-2].replace(b"],[", b"\n") + b"\n"
    return text.replace(b",null", b",").replace(b'"', b"")


def _link_row(result: FrameResult, name: LinkName) -> Row:
    counts, delay_s = _NO_COUNTS.copy(), math.nan
    for report in result.reports:
        if link := report.links.get(name):
            for column, count in link.counts.items():
                if column in counts and column != "dropped":
                    counts[column] += count
                    counts["dropped"] += count * (column in DROP_CAUSES)
            if link.delay_s is not None and not link.delay_s <= delay_s:
                delay_s = link.delay_s
    there: Mapping[str, int] = result.counts.get(RECEIVERS[name], {})
    received = there.get("received", 0), there.get("received_bytes", 0)
    return result.frame, name, *counts.values(), *received, delay_s
