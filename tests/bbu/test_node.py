"""The realtime BBU, on a clock that the test sets."""

import pytest

from bbu.node import make_bbu
from channel_emulator.propagation import Propagation
from harness import SMALL
from riscore import RunError, load_scenario
from riscore.radio.payloads import pack_channels
from riscore.runtime.limits import message_limit
from riscore.wire.messages import DesignReport, FrameReport, FrameStart, Hello, decode, encode


@pytest.mark.parametrize(("lead", "designed_from", "skipped"), [(0, 2, 1), (2, 2, 1), (4, 1, 0)])
def test_after_a_slow_design_it_takes_the_oldest_csi_that_can_be_on_time(
    lead, designed_from, skipped
):
    """The first design takes 21 ms. So the median is 10.5, and the next may end at 36.75."""
    keys = {"clock.mode": "realtime", "optimizer.lead_frames": lead}
    scenario = load_scenario(overrides=SMALL | keys)
    node, csi, jobs = make_bbu(scenario), pack_channels(Propagation(scenario).csi(0)), []
    node.ready = True
    for frame in range(3):
        start = FrameStart(run="run", frame=frame, time_s=frame / 100, csi=csi)
        jobs += node.receive("channel_emulator", start, start.time_s)
    (first,) = jobs
    (second,) = first.then(first.work(), 0.021)
    assert second.work().report.frame == designed_from + lead
    assert node.counts["designs_skipped"] == skipped


def test_an_emulator_that_only_says_hello_is_not_waited_for_without_end():
    node = make_bbu(load_scenario(overrides=SMALL))
    node.ready = True
    for now, busy in (0, False), (50, True), (100, False):
        node.greeted(Hello(role="channel_emulator", busy=busy), now)
    with pytest.raises(RunError, match=r"channel_emulator.*network\.timeout_s"):
        node.greeted(Hello(role="channel_emulator"), 111)


def test_a_report_carries_the_longest_history_that_a_scenario_admits():
    scenario = load_scenario(overrides=SMALL | {"optimizer.max_iterations": 100_000})
    made = DesignReport(frame=0, solve_s=0.0, steps=0, unproved=0, history=[0.1] * 100_001)
    report = FrameReport(frame=0, designs=[made])
    assert decode(encode(report)) == report
    assert len(encode(report)) < message_limit(scenario)
