"""The link against arithmetic. At 8 kbit/s, a byte takes a millisecond."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from riscore.runtime.link import DROP_CAUSES, Link, Parcel
from riscore.scenario.settings.links import LinkSettings

MS = 10**9


def make_link(**settings):
    return Link("link", LinkSettings(**{"rate_bps": 8000} | settings), 1, False)


def wire(name, milliseconds):
    """With ZeroMQ's two bytes, it takes this long."""
    return name.encode().ljust(milliseconds - 2)


def data(name, milliseconds, due=10**6):
    return Parcel(wire(name, milliseconds), due * MS)


def configuration(name, milliseconds, due=10**6):
    return Parcel(wire(name, milliseconds), due * MS, frame_start=0)


def arrivals(link, until=10**5):
    return [(got.wire.strip().decode(), got.time / MS) for got in link.advance(until * MS)]


def test_a_message_arrives_after_its_last_bit_and_the_delay():
    link = make_link(delay_s=0.005)
    link.submit(data("a", 10), 0)
    link.submit(data("b", 20), 0)
    assert arrivals(link, until=14) == []
    assert arrivals(link) == [("a", 15), ("b", 35)]
    assert link.take_report().counts == {"sent": 2, "delivered": 2, "late": 0, "wire_bits": 240}


def test_a_configuration_interrupts_data():
    link = make_link()
    link.submit(data("a", 10), 0)
    link.submit(configuration("w", 5), 3 * MS)
    assert arrivals(link) == [("w", 8), ("a", 15)]


def test_a_newer_configuration_replaces_one_that_waits_but_not_one_on_the_wire():
    link = make_link()
    for time, name in enumerate("abc"):
        link.submit(configuration(name, 10), time * MS)
    assert arrivals(link) == [("a", 10), ("c", 20)]
    assert link.take_report().counts["replaced"] == 1


def test_data_that_would_miss_its_slot_takes_no_time_on_the_link():
    link = make_link()
    link.submit(data("a", 10, due=9), 0)
    link.submit(data("b", 10, due=10), 0)
    assert arrivals(link) == [("b", 10)]
    assert link.take_report().counts["expired"] == 1


@pytest.mark.parametrize(("due", "late"), [(10, 0), (9, 1)])
def test_a_late_configuration_is_still_delivered(due, late):
    link = make_link()
    link.submit(configuration("w", 10, due), 0)
    assert arrivals(link) == [("w", 10)]
    report = link.take_report()
    assert (report.counts["late"], report.delay_s) == (late, 0.01)


def test_an_outage_loses_what_it_touches():
    link = make_link(outages=[(0.015, 0.010)])
    for name in "abcd":
        link.submit(data(name, 10), 0)
    assert arrivals(link) == [("a", 10), ("d", 40)]


@pytest.mark.parametrize(
    ("fault", "cause", "chance"),
    [({"loss": 0.2}, "lost", 0.2), ({"bit_error_rate": 0.005}, "corrupt", 1 - 0.995**64)],
)
def test_faults_come_at_their_set_rate(fault, cause, chance):
    link = make_link(**fault)
    for _ in range(4000):
        link.submit(data("a", 10), 0)
    intact = sum(got.wire == wire("a", 10) for got in link.advance(10**5 * MS))
    assert link.take_report().counts[cause] == 4000 - intact
    assert 1 - intact / 4000 == pytest.approx(chance, abs=0.025)


def test_jitter_is_uniform_up_to_its_setting():
    link = make_link(jitter_s=0.004)
    for _ in range(2000):
        link.submit(data("a", 10), 0)
    extra = np.array([time for _, time in arrivals(link)]) % 10
    np.testing.assert_allclose(np.quantile(extra, [0, 0.25, 0.5, 1]), [0, 1, 2, 4], atol=0.15)


@given(
    st.lists(st.tuples(st.booleans(), st.integers(3, 30), st.integers(0, 20), st.integers(0, 80))),
    st.sampled_from([{}, {"loss": 0.3, "jitter_s": 0.05, "bit_error_rate": 0.003}]),
)
def test_every_message_is_accounted_for_and_the_rate_is_never_passed(messages, faults):
    link, now, received = make_link(**faults), 0, 0
    for is_data, size, pause, patience in messages:
        link.submit((data if is_data else configuration)("a", size, now + patience), now * MS)
        now += pause
        received += len(list(link.advance(now * MS)))
    link.abandon(now * MS)
    counts = dict.fromkeys(("delivered", "wire_bits", *DROP_CAUSES), 0) | link.take_report().counts
    assert counts["delivered"] + sum(counts[cause] for cause in DROP_CAUSES) == len(messages)
    assert counts["delivered"] + counts["corrupt"] == received
    assert counts["wire_bits"] <= 8 * now
