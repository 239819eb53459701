"""What each slot is for. Every node, and the budget, derives this from the scenario.

A cycle is `optimizer.every_frames` frames. With pilots it begins with a sounding, which may last
longer than a frame, and the control window follows that. Every other frame begins with its window.

    | sounding | window | data ...    | window | data ...          |

Cycles begin at the multiples of the interval that is in force. A sounding keeps the times that
the links allowed at the run's start, and its pace is that of the slowest surface.
"""

from bisect import bisect_right
from dataclasses import dataclass
from operator import attrgetter

from riscore.errors import InputError
from riscore.radio.surface import settling_s
from riscore.scenario import Scenario
from riscore.scenario.panels import Panel
from riscore.timebase import picoseconds, sending_time
from riscore.wire.bitfields import packed_size
from riscore.wire.packets import SEQUENCES, packet_bytes, wire_bits

BOARD_GUARD_S = 0.004
"""Realtime clock: how much longer than its nominal time a board gets for a sounding's pattern."""
_INTERVAL = "optimizer.every_frames"


def pattern_count(scenario: Scenario) -> int:
    """The patterns in one sounding, or 0 with ideal CSI."""
    if not scenario.csi.measured:
        return 0
    return scenario.csi.patterns or scenario.ris.groups + scenario.may_have_direct_link


def pilot_length(scenario: Scenario) -> int:
    """Pilots that a UE sends in a block for each pattern: whole OFDM symbols, and at least K."""
    subcarriers = scenario.frame.subcarriers
    return -(-scenario.ue.count // subcarriers) * subcarriers


@dataclass(frozen=True)
class PatternTimes:
    """Picoseconds from the start of a sounding."""

    command: int
    """When the RIS controller sets the pattern."""
    pilots: int
    """When the UEs begin to send."""


@dataclass(frozen=True)
class _Interval:
    """One value of optimizer.every_frames, and the frames in which it holds."""

    every: int
    since: int = 0
    first: int = 0
    """The frame in which its first cycle begins."""
    before: int = 0
    """That of the cycle which lasts until then."""


class Schedule:
    """Slots and frames are counted from the start of the run, and times are in picoseconds.

    >>> slower = Scenario().with_change(3, {"optimizer.every_frames": 4})
    >>> [frame for frame in range(13) if Schedule(slower).designs(frame)]
    [0, 1, 2, 4, 8, 12]
    """

    def __init__(self, scenario: Scenario) -> None:
        self.slot = picoseconds(scenario.frame.slot_s)
        self.slots = scenario.frame.slots
        """In a frame."""
        self.lead = scenario.optimizer.lead_frames
        self.every = scenario.optimizer.every_frames
        """Before any change."""
        self.frames = scenario.run.frames
        """A stop lowers it."""
        self._window = scenario.frame.control_slots
        settling = max(_settling(scenario, panel) for panel in scenario.surfaces)
        self.patterns, self.pilots_end = _time_patterns(scenario, settling)
        """The surface is set for data again from `pilots_end`, counted like the patterns' times."""
        beyond_window = max(settling - self._window * self.slot, 0)
        self.sounding_slots = (
            -(-(self.pilots_end + beyond_window) // self.slot) if self.patterns else 0
        )
        self.least_frames = -(-(self.sounding_slots + self._window + 1) // self.slots)
        """The shortest cycle that has a slot for data."""
        self.follow(scenario)

    def follow(self, scenario: Scenario) -> None:
        """Take up the scenario's changes. A new interval cuts no sounding short."""
        self._intervals = [_Interval(self.every)]
        for change in (change for change in scenario.changes if _INTERVAL in change.set):
            frame, every = change.frame, int(change.set[_INTERVAL])
            before = self.cycle(frame - 1) if frame else -self.least_frames
            first = -(-max(frame, before + self.least_frames) // every) * every
            self._intervals.append(_Interval(every, frame, first, before))

    def check(self) -> None:
        """Refuse a sounding that leaves no slot for data."""
        lengths = [(_INTERVAL, interval.every) for interval in self._intervals]
        for key, frames in *lengths, ("run.frames", self.frames):
            if frames < self.least_frames:
                raise InputError(
                    f"a sounding of {len(self.patterns)} patterns takes {self.sounding_slots} "
                    f"slots, so {key} = {frames} leaves none for data: set {key} to "
                    f"{self.least_frames} or more, or lower csi.patterns"
                )

    def cycle(self, frame: int) -> int:
        """The frame in which this frame's cycle began."""
        interval = self._intervals[self._place(frame)]
        return frame - frame % interval.every if frame >= interval.first else interval.before

    def next_cycle(self, frame: int) -> int:
        """The first frame after this one in which a cycle begins."""
        found = None
        for interval in self._intervals[self._place(frame + 1) :]:
            if found is None or interval.since <= found:
                found = max(interval.first, (frame // interval.every + 1) * interval.every)
        assert found is not None
        return found

    def designs(self, frame: int) -> bool:
        """Whether a design is made from this frame's CSI. None is made for beyond the run."""
        return self.cycle(frame) == frame and frame + self.lead < self.frames

    def sounds(self, frame: int) -> bool:
        """Whether a sounding begins with this frame."""
        return self.sounding_slots > 0 and self.cycle(frame) == frame

    def sounding_end(self, frame: int) -> int:
        """The first slot after the sounding of this frame's cycle."""
        return self.cycle(frame) * self.slots + self.sounding_slots

    def pattern_number(self, frame: int, place: int) -> int:
        """The sequence of a pattern's packet, in the sounding that begins with this frame."""
        sounding = frame // self._intervals[self._place(frame)].every
        return (sounding * len(self.patterns) + place) % SEQUENCES

    def first_data_slot(self, frame: int) -> int:
        """From this frame's start on. A configuration for the frame is on time until then."""
        return max(frame * self.slots, self.sounding_end(frame)) + self._window

    def data_slots(self, frame: int) -> range:
        """Empty if a sounding takes all of the frame."""
        end = (frame + 1) * self.slots
        return range(min(self.first_data_slot(frame), end), end)

    def _place(self, frame: int) -> int:
        if frame >= self._intervals[-1].since:
            return len(self._intervals) - 1
        return bisect_right(self._intervals, frame, key=attrgetter("since")) - 1


def _time_patterns(scenario: Scenario, settling: int) -> tuple[list[PatternTimes], int]:
    """A pattern is set once it has reached every surface and the previous one's pilots have ended.

    Its own pilots take the first whole OFDM symbols after it has settled.
    """
    s = scenario
    slot, symbols = picoseconds(s.frame.slot_s), s.frame.symbols
    travels = {_travel(s, panel) for panel in s.surfaces} if s.csi.table == "sent" else {(0, 0)}
    times, end = [], 0
    for count in range(1, pattern_count(s) + 1):
        command = max(end, *(delay + count * interval for delay, interval in travels))
        first = -(-(command + settling) * symbols // slot)
        times.append(PatternTimes(command, max(first * slot // symbols, command + settling)))
        end = (first + pilot_length(s) // s.frame.subcarriers) * slot // symbols
    return times, end


def _travel(scenario: Scenario, panel: Panel) -> tuple[int, int]:
    """The longest delay of a pattern on a surface's link, and the time that each takes to send."""
    s, link = scenario, panel.ris_link
    size = packet_bytes(packed_size(panel.ris.groups * panel.ris.bits))
    interval = sending_time(wire_bits(size, encrypted=s.network.keys is not None), link.rate_bps)
    delay = picoseconds(link.delay_s) + picoseconds(link.jitter_s)
    if s.optimizer.lead_frames:  # a configuration may then cut in
        delay += link.copies * interval
    if _is_live_board(s, panel):  # packets are handed over as slots start
        delay += picoseconds(s.frame.slot_s)
    return delay, interval


def _is_live_board(scenario: Scenario, panel: Panel) -> bool:
    return panel.board.driver is not None and scenario.clock.realtime


def _settling(scenario: Scenario, panel: Panel) -> int:
    return picoseconds(settling_s(panel) + BOARD_GUARD_S * _is_live_board(scenario, panel))
