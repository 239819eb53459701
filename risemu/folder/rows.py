"""A finished frame as the rows of each table, and rows as text."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from channel_emulator.results import FrameResult
from riscore.runtime.link import DROP_CAUSES
from riscore.wire.messages import LinkName
from risemu.folder.layout import LINK_COUNTS, RECEIVER_COUNTS, RECEIVERS, TABLES, UE_METRICS, Row

_LINES = {name: ",".join(["%s"] * len(columns)) + "\n" for name, columns in TABLES.items()}


def frame_rows(result: FrameResult, links: Sequence[LinkName]) -> dict[str, list[Row]]:
    """Each table's rows, in the order of writing."""
    frame, reception = result.frame, result.reception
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
    metrics = zip(*[getattr(reception, name).tolist() for name in UE_METRICS], strict=True)
    silent_slots = result.data_slots - len(result.transmitted)
    shared = silent_slots, result.late_slots, result.behind_s, result.data_slots, result.power_w
    return {
        "links.csv": list(_link_rows(result, links)),
        "designs.csv": designs,
        "convergence.csv": convergence,
        "events.csv": sorted(events),
        "frames.csv": [(frame, ue, *values, *shared) for ue, values in enumerate(metrics)],
    }


def lines(table: str, rows: Iterable[Row]) -> bytes:
    """A last cell of NaN, which stands for no value, is left blank."""
    line = _LINES[table]
    return "".join([line % row for row in rows]).replace(",nan\n", ",\n").encode()


def _link_rows(result: FrameResult, links: Sequence[LinkName]) -> Iterator[Row]:
    for name in links:
        counts, delay_s = dict.fromkeys(LINK_COUNTS, 0), math.nan
        for report in result.reports:
            if link := report.links.get(name):
                for column in link.counts.keys() & counts.keys():
                    counts[column] += link.counts[column]
                if link.delay_s is not None and not link.delay_s <= delay_s:
                    delay_s = link.delay_s
        counts["dropped"] = sum([counts[cause] for cause in DROP_CAUSES])
        received = result.counts.get(RECEIVERS[name]) or Counter()
        yield result.frame, name, *counts.values(), *[received[c] for c in RECEIVER_COUNTS], delay_s
