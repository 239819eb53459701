"""One cycle's timing, and how each link fares in it.

    | sounding | uplink | design | fronthaul                |  first data slot of the frame
    |                            | RIS link | switching    |  that the design is for

With ideal CSI the design begins with the cycle. Times are picoseconds from the cycle's start.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, pairwise

from riscore.radio.schedule import Schedule
from riscore.radio.surface import settling_s
from riscore.scenario import Panel, Scenario
from riscore.scenario.settings.links import LinkSettings
from riscore.timebase import PICOSECONDS, picoseconds, sending_time
from risemu.budget.backlog import Backlog, data_slots_before
from risemu.budget.compute import compute_time
from risemu.budget.loads import Load, fronthaul_loads, ris_load, uplink_load

MAX_STAGES = 1000
"""The budget looks at so many of a scenario's changes."""


@dataclass(frozen=True)
class LinkBudget:
    """Bits are a frame's, averaged over the optimizer.every_frames frames of a cycle.

    >>> from riscore import load_scenario
    >>> Cycle(load_scenario()).links["ris_link"].min_rate_bps
    200000.0
    """

    rate_bps: float
    payload_bits: float
    side_bits: float
    data_bits: float
    envelope_bits: float
    checksum_bits: float
    framing_bits: float
    wire_bits_per_frame: float
    utilisation: float
    configuration_bits: int
    """One update on the wire, with all its copies."""
    configuration_s: float
    """From a cycle's start until its update's last copy can be used, at the greatest jitter."""
    window_s: float
    """From a cycle's start until its update is needed."""
    min_rate_bps: float | None
    """The least rate at which nothing is late or dropped; None if no rate is enough."""
    on_time: bool
    copies: int = 1
    pattern_bits: float = 0
    """The codes of a sounding's patterns, if they are sent."""
    update_payload_bits: int = 0
    """The payload of one copy of one update."""


class Cycle:
    """The frames from one design to the next, on links that lose nothing.

    It is the run's first, before any later change of settings. Raises InputError for a sounding
    that leaves no slot for data.
    """

    def __init__(self, scenario: Scenario) -> None:
        s = self.scenario = scenario.at(0)
        schedule = self.schedule = Schedule(s)
        schedule.check()
        self.length = schedule.every * schedule.slots * schedule.slot
        self.data_slots = data_slots_before(schedule, schedule.every)
        self.compute = compute_time(s)
        self._due = schedule.first_data_slot(schedule.lead) * schedule.slot
        self._sounded = schedule.sounding_slots * schedule.slot
        self._working = picoseconds(self.compute.time_s) + picoseconds(self.compute.handling_s)
        self._spread = 0
        self.csi_ready = 0
        """When the BBU has the CSI."""
        if schedule.patterns:
            sending = sending_time(uplink_load(s).update.wire, s.uplink.rate_bps)
            self.csi_ready = self._sounded + sending + _flight(s.uplink)
            self._spread = picoseconds(s.uplink.jitter_s)
        self._ready = self.csi_ready + self._working

    @cached_property
    def links(self) -> dict[str, LinkBudget]:
        ours = fronthaul_loads(self.scenario)["packed_indices"]
        links = {"fronthaul": self.fronthaul(ours)}
        links |= {panel.link: self._to_surface(panel) for panel in self.scenario.surfaces}
        return links | ({"uplink": self._uplink()} if self.schedule.patterns else {})

    @property
    def keeps_up(self) -> bool:
        """Whether a design has ended when the next is due to begin."""
        return self._working <= self.length

    @property
    def skips_designs(self) -> bool:
        """On the virtual clock designs overlap instead, as if each had a processor of its own."""
        return self.compute.realtime and not self.keeps_up

    def board_keeps_up(self, panel: Panel) -> bool:
        return picoseconds(panel.board.wire_s) <= self.length

    @property
    def on_time(self) -> bool:
        return not self.skips_designs and all(link.on_time for link in self.links.values())

    def fronthaul(self, load: Load, rate_bps: float | None = None) -> LinkBudget:
        link = self.scenario.fronthaul
        backlog = Backlog(
            self.schedule,
            link.lookahead_frames,
            slot_bits=load.slot.wire,
            update_bits=link.copies * load.update.wire - load.spared.wire,
            earliest=self._ready - self._spread,
            latest=self._ready,
            flight=_flight(link),
        )
        if rate_bps is not None:
            link = link.model_copy(update={"rate_bps": rate_bps})
        fixed = self._ready + _flight(link)
        return self._figures(link, load, fixed, self._due, self._spread, backlog.least_rate())

    def _to_surface(self, panel: Panel) -> LinkBudget:
        """A sent table is never late, since the sounding waits for each of its patterns."""
        link, load = panel.ris_link, ris_load(self.scenario, panel.ris)
        fixed = self._ready + _flight(link) + picoseconds(settling_s(panel))
        floor = 0.0 if self.board_keeps_up(panel) else math.inf
        return self._figures(link, load, fixed, self._due, self._spread, floor)

    def _uplink(self) -> LinkBudget:
        """A sounding that is still under way when the next one ends has missed its design."""
        s, due = self.scenario, min(self._due, self._sounded + self.length)
        return self._figures(s.uplink, uplink_load(s), self._sounded + _flight(s.uplink), due)

    def _figures(
        self,
        link: LinkSettings,
        load: Load,
        fixed: int,
        due: int,
        spread: int = 0,
        floor_bps: float = 0.0,
    ) -> LinkBudget:
        """An update needs `fixed` besides its sending, and may follow the last `spread` sooner."""
        update, slots = link.copies * load.update, self.data_slots * load.slot
        whole = update + slots + load.table + -1 * load.spared
        room = min(due - fixed, self.length - spread)
        least = floor_bps
        if update.wire:
            least = max(least, update.wire * PICOSECONDS / room if room > 0 else math.inf)
        usable_s = fixed / PICOSECONDS + update.wire / link.rate_bps if update.wire else 0.0
        wire_bits = self._per_frame(whole.wire)
        return LinkBudget(
            rate_bps=link.rate_bps,
            payload_bits=self._per_frame(update.payload),
            side_bits=self._per_frame(whole.side),
            data_bits=self._per_frame(slots.payload),
            envelope_bits=self._per_frame(whole.envelope),
            checksum_bits=self._per_frame(whole.checksum),
            framing_bits=self._per_frame(whole.framing),
            wire_bits_per_frame=wire_bits,
            utilisation=wire_bits / (link.rate_bps * self.scenario.frame.duration_s),
            configuration_bits=update.wire,
            configuration_s=usable_s,
            window_s=due / PICOSECONDS,
            min_rate_bps=least if least < math.inf else None,
            on_time=link.rate_bps >= least,
            copies=link.copies,
            pattern_bits=self._per_frame(load.table.payload),
            update_payload_bits=load.update.payload,
        )

    def _per_frame(self, bits: int) -> float:
        return bits if self.schedule.every == 1 else bits / self.schedule.every


def cycles(scenario: Scenario) -> dict[int, Cycle]:
    """The cycle from frame 0 on, and from each frame at which a change alters the budget."""
    found = {0: (last := Cycle(scenario))}
    for part, s in islice(stages(scenario, range(scenario.run.frames)), 1, MAX_STAGES + 1):
        if (cycle := Cycle(s)).links != last.links:
            last = found[part.start] = cycle
    return found


def stages(scenario: Scenario, frames: range, key: str = "") -> Iterator[tuple[range, Scenario]]:
    """These frames, cut where a key changes whose name ends so, and the settings of each part.

    >>> louder = Scenario().with_change(5, {"bs.power_dbm": 40})
    >>> [(part, s.bs.power_dbm) for part, s in stages(louder, range(20))]
    [(range(0, 5), 30.0), (range(5, 20), 40.0)]
    """
    changes = (c for c in scenario.changes if c.frame in frames)
    cuts = {c.frame for c in changes if any(name.endswith(key) for name in c.set)}
    for start, stop in pairwise(sorted({frames.start, *cuts, frames.stop})):
        yield range(start, stop), scenario.at(start)


def mean_setting(
    scenario: Scenario, frames: int, key: str, read: Callable[[Scenario], float]
) -> float:
    """The mean over a run's frames of a figure that only keys whose names end so can change."""
    parts = list(stages(scenario, range(max(frames, 1)), key))
    return sum(len(part) * read(s) for part, s in parts) / max(frames, 1)


def _flight(link: LinkSettings) -> int:
    return picoseconds(link.delay_s) + picoseconds(link.jitter_s)
