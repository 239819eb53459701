"""What each slot is for. Every node, and the budget, derives this from the scenario.

A cycle is `optimizer.every_frames` frames. With pilots it begins with a sounding, which may last
longer than a frame, and the control window follows that. Every other frame begins with its window.

    | sounding | window | data ...    | window | data ...          |
"""

from dataclasses import dataclass

from riscore.errors import InputError
from riscore.radio.surface import settling_s
from riscore.scenario import Scenario
from riscore.timebase import picoseconds, sending_time
from riscore.wire.bitfields import packed_size
from riscore.wire.packets import packet_bytes, wire_bits

BOARD_GUARD_S = 0.004
"""Realtime clock: how much longer than its nominal time a board gets for a sounding's pattern."""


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


class Schedule:
    """Slots and frames are counted from the start of the run, and times are in picoseconds."""

    def __init__(self, scenario: Scenario) -> None:
        self.slot = picoseconds(scenario.frame.slot_s)
        self.slots = scenario.frame.slots
        """In a frame."""
        self.lead = scenario.optimizer.lead_frames
        self.every = scenario.optimizer.every_frames
        self.frames = scenario.run.frames
        self._window = scenario.frame.control_slots
        self.patterns, self.pilots_end = _time_patterns(scenario)
        """The surface is set for data again from `pilots_end`, counted like the patterns' times."""
        beyond_window = max(_settling(scenario) - self._window * self.slot, 0)
        self.sounding_slots = (
            -(-(self.pilots_end + beyond_window) // self.slot) if self.patterns else 0
        )

    def check(self) -> None:
        """Refuse a sounding that leaves no slot for data."""
        needed = self.sounding_slots + self._window + 1
        for key, frames in ("optimizer.every_frames", self.every), ("run.frames", self.frames):
            if frames * self.slots < needed:
                raise InputError(
                    f"a sounding of {len(self.patterns)} patterns takes {self.sounding_slots} "
                    f"slots, so {key} = {frames} leaves none for data: set {key} to "
                    f"{-(-needed // self.slots)} or more, or lower csi.patterns"
                )

    def designs(self, frame: int) -> bool:
        """Whether a design is made from this frame's CSI. None is made for beyond the run."""
        return frame % self.every == 0 and frame + self.lead < self.frames

    def sounds(self, frame: int) -> bool:
        """Whether a sounding begins with this frame."""
        return self.sounding_slots > 0 and frame % self.every == 0

    def sounding_end(self, frame: int) -> int:
        """The first slot after the sounding of this frame's cycle."""
        return (frame - frame % self.every) * self.slots + self.sounding_slots

    def pattern_number(self, frame: int, place: int) -> int:
        """The sequence of a pattern's packet, in the sounding that begins with this frame."""
        return (frame // self.every * len(self.patterns) + place) % 2**32

    def first_data_slot(self, frame: int) -> int:
        """From this frame's start on. A configuration for the frame is on time until then."""
        return max(frame * self.slots, self.sounding_end(frame)) + self._window

    def data_slots(self, frame: int) -> range:
        """Empty if a sounding takes all of the frame."""
        end = (frame + 1) * self.slots
        return range(min(self.first_data_slot(frame), end), end)


def _time_patterns(scenario: Scenario) -> tuple[list[PatternTimes], int]:
    """A pattern is set once it has arrived and the previous one's pilots have ended.

    Its own pilots take the first whole OFDM symbols after it has settled.
    """
    s, link = scenario, scenario.ris_link
    slot, symbols = picoseconds(s.frame.slot_s), s.frame.symbols
    settling = _settling(s)
    arrival = interval = end = 0
    if s.csi.table == "sent":
        size = packet_bytes(packed_size(s.ris.groups * s.ris.bits))
        bits = wire_bits(size, encrypted=s.network.keys is not None)
        interval = sending_time(bits, link.rate_bps)
        arrival = picoseconds(link.delay_s) + picoseconds(link.jitter_s)
        if s.optimizer.lead_frames:  # a configuration may then cut in
            arrival += link.copies * interval
        if _is_live_board(s):  # packets are handed over as slots start
            arrival += slot
    times = []
    for _ in range(pattern_count(s)):
        arrival += interval
        command = max(arrival, end)
        first = -(-(command + settling) * symbols // slot)
        times.append(PatternTimes(command, max(first * slot // symbols, command + settling)))
        end = (first + pilot_length(s) // s.frame.subcarriers) * slot // symbols
    return times, end


def _is_live_board(scenario: Scenario) -> bool:
    return scenario.board.driver is not None and scenario.clock.realtime


def _settling(scenario: Scenario) -> int:
    return picoseconds(settling_s(scenario) + BOARD_GUARD_S * _is_live_board(scenario))
