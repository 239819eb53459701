"""How long a scenario's messages are, and the refusal of one whose messages could not be sent."""

import math

from riscore.errors import InputError, Refused
from riscore.radio.schedule import pattern_count, pilot_length
from riscore.runtime.agreement import Agreement
from riscore.runtime.node import written_changes
from riscore.scenario import Scenario
from riscore.wire.messages import Changed, Hello, decode, encode, sample_type

MAX_MESSAGE_BYTES = 2**27
"""ZeroMQ hangs up on a longer message without reading it. Shorter ones are read and judged."""
DESIGNS_A_REPORT = 3
"""A realtime BBU that has been held up may finish several in one frame."""
_SPARE_BYTES = 2**20
"""For all but the arrays."""
_SIZES = "carrier.resource_blocks, bs.antennas, ue.count or the surface's size"


def message_limit(scenario: Scenario) -> int:
    """Bytes in the longest message that a node reads, whatever its peers' local keys are."""
    return max(_sizes(scenario, arrays=True, designs=DESIGNS_A_REPORT).values()) + _SPARE_BYTES


def check_messages(scenario: Scenario) -> None:
    """Raise InputError if a run would have to send a message that no node can take.

    >>> wide = {"carrier.resource_blocks": 273, "csi.source": "pilots", "ris.elements": 676}
    >>> check_messages(Scenario().with_overrides(wide))  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    riscore.errors.InputError: the pilots of a sounding would make a message of 136 MiB, ...
    """
    s = scenario
    designs = DESIGNS_A_REPORT if s.clock.realtime else 1
    for (what, keys), size in _sizes(s, arrays=s.run.arrays, designs=designs).items():
        if size + _SPARE_BYTES > MAX_MESSAGE_BYTES:
            raise InputError(
                f"{what} would make a message of {size / 2**20 + 1:.0f} MiB, and the limit is "
                f"{MAX_MESSAGE_BYTES >> 20} MiB: lower {keys}"
            )
    check_settings(Hello(role="bbu", settings=Agreement("bbu", s).settings))
    for change in written_changes(s):
        check_settings(change)


def check_settings(message: Hello | Changed) -> None:
    """Raise InputError if the values in a message are more than a peer would read."""
    values = message.settings if isinstance(message, Hello) else message.set
    try:
        if len(wire := encode(message)) > _SPARE_BYTES:
            raise Refused("oversized")
        decode(wire)
    except (Refused, OverflowError, UnicodeError):
        longest = max(values, key=lambda key: len(repr(values[key])))
        raise InputError(
            f"the nodes cannot tell each other these settings, of which {longest} is the longest: "
            "they take up to 4,096 keys and 1 MiB, in lists of up to 131,072 numbers of 64 bits. "
            "Keep large data in a file, and give its name"
        ) from None


def _sizes(scenario: Scenario, *, arrays: bool, designs: int) -> dict[tuple[str, str], int]:
    """Bytes of arrays, by what a message holds and the keys that make it smaller."""
    s = scenario
    blocks, antennas, users = s.carrier.blocks, s.bs.antennas, s.ue.count
    csi, W = s.shapes.gains, math.prod(s.shapes.W)
    design = arrays * (W + s.ris.elements + csi)
    cascade = s.csi.measured * s.ris.groups * math.prod(s.shapes.D)
    samples = s.run.samples * blocks * s.frame.data_slots * s.frame.slot_symbols
    patterns, groups = pattern_count(s), "or use larger groups (ris.group_rows, ris.group_columns)"
    entries = {
        ("the pilots of a sounding", f"csi.patterns or carrier.resource_blocks, {groups}"): (
            patterns * blocks * antennas * pilot_length(s)
        ),
        ("the patterns of a sounding", f"csi.patterns, {groups}"): (
            patterns * max(panel.ris.elements for panel in s.surfaces)
        ),
        ("the CSI", _SIZES): csi * (not s.csi.measured),
        ("the BBU's estimates and designs", _SIZES): designs * (design + cascade),
        ("a frame's samples", f"frame.slots, {_SIZES}"): (
            samples * max(antennas, users) * sample_type(s.shapes).itemsize // 16 + W
        ),
    }
    return {what: 16 * count for what, count in entries.items()}
