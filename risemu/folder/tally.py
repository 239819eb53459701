"""A run's totals, from its tables. The live view, the summary and reports all count this way."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from channel_emulator.receivers import SINR_FLOOR_DB
from riscore.runtime.link import DROP_CAUSES
from riscore.scenario import Scenario
from risemu.folder.layout import LINK_COUNTS, RECEIVER_COUNTS, RECEIVERS, UE_METRICS
from risemu.folder.tables import Row, Tail, damaged


@dataclass(frozen=True)
class Latest:
    """The last finished frame."""

    frame: int
    sinr_db: list[float]


class Tally:
    """Memory does not grow with the run, and `update` reads only what is new."""

    def __init__(self, folder: Path, scenario: Scenario) -> None:
        self.frames = 0
        self.last_frame = -1
        self._sinr_db = [math.nan] * scenario.ue.count
        self._scenario = scenario
        self._ues = [dict.fromkeys(UE_METRICS, 0.0) for _ in range(scenario.ue.count)]
        self._slots: Counter[str] = Counter()
        self._behind_s = self._solve_s = 0.0
        self._links: dict[str, Counter[str]] = {name: Counter() for name in RECEIVERS}
        self._delays_s: dict[str, float] = {}
        self._designs: Counter[str] = Counter()
        self._events: dict[str, Counter[str]] = defaultdict(Counter)
        self._gaps: list[dict[str, Any]] = []
        self._frames = Tail(folder / "frames.csv")
        self._others = {
            Tail(folder / "links.csv"): self._add_link,
            Tail(folder / "designs.csv"): self._add_design,
            Tail(folder / "events.csv"): self._add_event,
        }

    def update(self) -> None:
        _feed(self._frames, self._frames.rows(together=len(self._ues)), self._add_ue)
        for tail, add in self._others.items():
            _feed(tail, tail.rows(self.last_frame), add)

    def latest(self) -> Latest | None:
        return Latest(self.last_frame, list(self._sinr_db)) if self.frames else None

    def totals(self) -> dict[str, Any]:
        """The figures of summary.json. A mean over no frames is None."""
        s, frames = self._scenario, self.frames
        ues = [self._ue_means(ue) for ue in range(s.ue.count)] if frames else []
        designs = self._designs["count"]
        return {
            "frames": frames,
            "frames_planned": s.run.frames,
            **{
                f"sum_{metric}": sum(ue[metric] for ue in ues) if ues else None
                for metric in ("mse", "mse_measured", "rate")
            },
            "ues": ues,
            "designs": {
                **{name: self._designs[name] for name in ("count", "steps", "unproved")},
                "mean_solve_s": self._solve_s / designs if designs else None,
            },
            "links": {name: self._link_totals(name) for name in RECEIVERS},
            "clock": {
                "mode": s.clock.mode,
                "emulated_s": frames * s.frame.duration_s,
                "slots": frames * s.frame.slots,
                "silent_slots": self._slots["silent_slots"],
                "late_slots": self._slots["late_slots"],
                "behind_s": self._behind_s,
            },
            "events": {node: dict(counts) for node, counts in sorted(self._events.items())},
            "gaps": sorted(self._gaps, key=lambda gap: gap["first_frame"]),
        }

    def _ue_means(self, ue: int) -> dict[str, float]:
        means = {name: total / self.frames for name, total in self._ues[ue].items()}
        for name in ("sinr_db", "sinr_db_measured"):
            means[name] = 10 * math.log10(max(1 / means[name] - 1, 10 ** (SINR_FLOOR_DB / 10)))
        return {"ue": ue, **means}

    def _link_totals(self, name: str) -> dict[str, Any]:
        counts, elapsed_s = self._links[name], self.frames * self._scenario.frame.duration_s
        plain = [count for count in (*LINK_COUNTS, *RECEIVER_COUNTS) if count not in DROP_CAUSES]
        return {
            **{count: counts[count] for count in plain},
            "dropped_by": {cause: counts[cause] for cause in DROP_CAUSES},
            "longest_delay_s": self._delays_s.get(name),
            "throughput_bps": counts["wire_bits"] / elapsed_s if elapsed_s else None,
            "clock": self._scenario.clock.mode,
        }

    def _add_ue(self, row: Row) -> None:
        frame, ue = int(row["frame"]), int(row["ue"])
        for name in UE_METRICS:
            value = float(row[name])
            # An SINR is averaged as 1 / (1 + SINR), as it is over the slots of a frame.
            self._ues[ue][name] += 1 / (1 + 10 ** (value / 10)) if "sinr" in name else value
        self._sinr_db[ue] = float(row["sinr_db"])
        if ue > 0:
            return
        if frame > self.last_frame + 1:
            self._add_gap("channel_emulator", self.last_frame + 1, frame - 1)
        self.frames, self.last_frame = self.frames + 1, frame
        self._slots.update({name: int(row[name]) for name in ("silent_slots", "late_slots")})
        self._behind_s = max(self._behind_s, _seconds(row["behind_s"]))

    def _add_link(self, row: Row) -> None:
        link = row["link"]
        for name in (*LINK_COUNTS, *RECEIVER_COUNTS):
            self._links[link][name] += int(row[name])
        if row["delay_s"]:
            self._delays_s[link] = max(self._delays_s.get(link, 0.0), _seconds(row["delay_s"]))

    def _add_design(self, row: Row) -> None:
        self._designs.update(count=1, steps=int(row["steps"]), unproved=int(row["unproved"]))
        self._solve_s += _seconds(row["solve_s"])

    def _add_event(self, row: Row) -> None:
        node, event, frame = row["node"], row["event"], int(row["frame"])
        self._events[node][event] += int(row["count"])
        if event == "left":
            self._add_gap(node, frame, None)
        elif event == "rejoined":
            for gap in self._gaps:
                if gap["node"] == node and gap["last_frame"] is None:
                    gap["last_frame"] = frame

    def _add_gap(self, node: str, first: int, last: int | None) -> None:
        self._gaps.append({"node": node, "first_frame": first, "last_frame": last})


def _seconds(cell: str) -> float:
    if not 0 <= (seconds := float(cell)) < math.inf:
        raise ValueError("not a duration")
    return seconds


def _feed(tail: Tail, rows: Iterable[Row], add: Callable[[Row], None]) -> None:
    try:
        for row in rows:
            add(row)
    except (OSError, ValueError, LookupError, OverflowError) as error:
        raise damaged(tail.file, error) from None
