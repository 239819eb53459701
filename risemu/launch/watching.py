"""What a run's channel emulator tells those who watch it: its totals and its newest frames."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from riscore.scenario import Scenario
from risemu.folder.layout import TABLES
from risemu.folder.recorder import RecentFrame, Recorder, last_symbols
from risemu.launch.control import pack

_SYMBOLS = 200
_FRESH_FRAMES = 20
"""Symbols are shown for this long after they were sent, so a sounding leaves no gap."""
_LINK_COUNTS = ("wire_bits", "delivered", "late", "dropped")
_UE, _LINK = (
    {name: place for place, name in enumerate(TABLES[table])}
    for table in ("frames.csv", "links.csv")
)


def view(recorder: Recorder, after: int) -> dict[str, Any]:
    """The summary, the frames after this one, and the settings and arrays of the newest.

    It runs beside the node's thread, and only when someone asks.
    """
    summary, recent, newest, sent = recorder.so_far()
    seen: dict[str, Any] = {"summary": summary, "frames": list(_frames(recent, after))}
    if newest is None or newest.frame <= after:
        return seen
    seen["settings"] = recent[-1].settings.to_keys()
    seen["positions_m"] = None if newest.positions_m is None else newest.positions_m.tolist()
    seen |= {name: pack(newest.applied[name]) for name in ("W", "theta")}
    if sent is not None and newest.frame - sent.frame <= _FRESH_FRAMES:
        seen["symbols"] = pack(last_symbols(sent, "equalised", _SYMBOLS))
    return seen


def _frames(recent: list[RecentFrame], after: int) -> Iterator[dict[str, Any]]:
    for before, (frame, ues, links, settings) in pairwise([*recent[:1], *recent]):
        if frame <= after:
            continue
        rates = {name: link.rate_bps for name, link in settings.links.items()}
        yield {
            "frame": frame,
            **{name: [row[_UE[name]] for row in ues] for name in ("sinr_db", "rate")},
            **{name: ues[0][_UE[name]] for name in ("data_slots", "late_slots", "behind_s")},
            "links": {
                name: {count: row[_LINK[count]] for count in _LINK_COUNTS}
                | {"rate_bps": rates[name]}
                for row in links
                for name in [row[_LINK["link"]]]
            },
            "changed": _changed(before.settings, settings),
        }


def _changed(before: Scenario, now: Scenario) -> list[str]:
    if before is now:
        return []
    earlier = before.to_keys()
    return [key for key, value in now.to_keys().items() if earlier.get(key) != value]
