"""The controller node, stepped by hand. Its jobs run against the emulated board."""

import os
import time
from collections import Counter, deque

import numpy as np
import pytest

from ris_controller.node import ControllerNode
from riscore import load_scenario
from riscore.runtime.node import Job
from riscore.wire.messages import Hello, Tick, array_from_bytes
from riscore.wire.packets import Phases

BOARD = {"board.driver": "opensourceris", "board.timeout_s": 10}
REALTIME = BOARD | {"clock.mode": "realtime"}


class Bench:
    """Slots last 1 ms. The pattern with number n has n in its first eight elements."""

    def __init__(self, keys):
        timing = {"frame.slot_s": 0.001, "frame.slots": 20, "frame.control_slots": 10}
        shape = {"ris.rows": 16, "ris.columns": 16}
        self.node = ControllerNode(load_scenario(None, timing | shape | keys))
        self.jobs, self.slots, self.counts = deque(), [], []
        self.perform(self.node.wake(0.0))

    def perform(self, actions):
        for action in actions:
            if isinstance(action, Job):
                self.jobs.append(action)
                continue
            reflection = action.message
            on = array_from_bytes(reflection.coefficients, 256).real < 0
            self.slots += [int(np.packbits(on)[0])] * reflection.count
            self.counts.append(reflection.counts)

    def send(self, frame, number):
        self.perform(self.node.receive("bbu", Phases(frame, bytes([number]) + bytes(31)), 0.0))

    def tick(self, first, end, lead_s=0.0, delay_s=0.0):
        tick = Tick(first=first, count=end - first, lead_s=lead_s)
        self.perform(self.node.receive("bbu", tick, (end - 1) * 0.001 + delay_s))

    def finish_job(self, now=0.0):
        job = self.jobs.popleft()
        self.perform(job.then(job.work(), now))

    def finish_jobs(self):
        while self.jobs:
            self.finish_job()

    def total(self):
        return sum(map(Counter, self.counts), Counter())


@pytest.fixture
def bench():
    made = []

    def make(keys):
        made.append(Bench(keys))
        assert made[-1].node.ready == ("board.driver" not in keys)
        made[-1].finish_jobs()
        assert made[-1].node.ready
        return made[-1]

    yield make
    for each in made:
        each.node.close()


@pytest.mark.parametrize(
    ("keys", "lead_s", "slot"),
    [
        ({}, 0.0, 1),
        ({"surface.switching_s": 0.0023}, 0.0003, 3),
        ({"surface.switching_s": 0.0023}, 0.00029, 4),
        (BOARD, 0.00025, 7),
        (BOARD, 0.00024, 8),
        (BOARD | {"surface.switching_s": 0.002}, 0.00025, 9),
        (BOARD | {"board.read_back": True}, 0.0, 14),
    ],
)
def test_a_pattern_reflects_from_the_first_slot_after_its_nominal_time(bench, keys, lead_s, slot):
    b = bench(keys)
    b.tick(0, 1)
    b.send(0, 5)
    b.tick(1, 20, lead_s)
    b.finish_jobs()
    assert b.slots == [0] * slot + [5] * (20 - slot)


def test_virtual_time_waits_for_the_board_and_counts_stay_with_their_frames(bench):
    b = bench(BOARD)
    for frame in range(3):
        b.send(frame, frame + 1)
        b.tick(20 * frame, 20 * frame + 20)
    assert b.slots == []
    b.finish_jobs()
    assert b.slots == [0] * 7 + [1] * 20 + [2] * 20 + [3] * 13
    assert b.counts == [{"received": 1, "board_confirmed": 1}, {}] * 3


def test_in_virtual_time_too_the_wire_carries_one_pattern_and_the_newest_waits(bench):
    b = bench(BOARD)
    for frame, (first, end) in enumerate([(0, 2), (2, 4), (4, 5)]):
        b.send(frame, frame + 1)
        b.tick(first, end)
    b.tick(5, 20)
    b.finish_jobs()
    assert b.slots == [0] * 7 + [1] * 6 + [3] * 7  # confirmed at 6.25 ms and at 12.5 ms
    assert b.total() == {"received": 3, "board_confirmed": 2, "board_replaced": 1}


def test_in_real_time_ticks_go_on_and_the_real_acknowledgement_counts(bench):
    b = bench(REALTIME)
    b.send(0, 1)
    b.tick(0, 5)
    b.send(1, 2)
    b.send(2, 3)
    b.tick(5, 10)
    assert b.slots == [0] * 10
    b.finish_job(now=0.0125)
    b.tick(10, 20, delay_s=0.004)  # a delayed tick does not move the acknowledgement
    b.finish_job(now=0.0245)
    b.tick(20, 30)
    assert b.slots == [0] * 13 + [1] * 12 + [3] * 5
    assert b.total() == {"received": 3, "board_confirmed": 2, "board_replaced": 1, "board_late": 1}


@pytest.mark.parametrize(
    ("keys", "meanwhile"), [(REALTIME, 0), (BOARD, 5)], ids=["real", "virtual"]
)
def test_an_idle_board_that_reboots_gets_its_pattern_again(bench, plug, keys, meanwhile):
    board = plug.insert()
    b = bench(keys | {"board.port": plug.port})
    b.send(0, 5)
    b.tick(0, 1)
    b.finish_job(now=0.0065)
    b.tick(1, 10)
    host_end = os.open(board.port, os.O_WRONLY | os.O_NOCTTY)
    os.write(host_end, b"!Reset\n")
    os.close(host_end)
    while not b.jobs:
        time.sleep(0.01)
        b.perform(b.node.wake(0.0))
        b.finish_job(now=0.0095)
    assert board.firmware.pattern == b"0" * 64
    b.tick(10, 15)
    b.finish_job(now=0.0145)
    b.tick(15, 20)
    assert b.slots == [0] * 7 + [5] * 3 + [meanwhile] * 5 + [5] * 5
    assert board.firmware.pattern == b"05" + b"0" * 62
    assert b.total()["board_reboots"] == 1


def test_a_pattern_left_on_the_board_is_cleared_before_the_start(bench, plug):
    firmware = plug.insert().firmware
    firmware.pattern = b"F" * 64
    bench(BOARD | {"board.port": plug.port})
    assert firmware.pattern == b"0" * 64


def test_a_board_that_is_plugged_in_again_is_opened_again(bench, plug):
    plug.insert()
    b = bench(BOARD | {"board.port": plug.port, "board.timeout_s": 0.3})
    plug.pull()
    b.send(0, 5)
    b.tick(0, 20)
    b.finish_job()
    b.finish_job()
    board = plug.insert()
    b.finish_jobs()
    assert b.slots == [0] * 7 + [5] * 13
    assert board.firmware.pattern == b"05" + b"0" * 62
    assert b.total()["board_disconnects"] == 2


def test_a_failed_pattern_gives_way_to_a_newer_one(bench, plug):
    plug.insert()
    b = bench(REALTIME | {"board.port": plug.port, "board.timeout_s": 0.3})
    plug.pull()
    b.send(0, 5)
    b.send(1, 6)
    plug.insert()
    b.finish_jobs()
    b.tick(0, 20)
    assert b.slots == [6] * 20
    assert (b.total()["board_confirmed"], b.total()["board_replaced"]) == (1, 1)


def test_a_digit_damaged_on_the_wire_is_read_back_applied_and_counted(bench, plug):
    firmware = plug.insert().firmware
    receive = firmware.receive
    firmware.receive = lambda data, now: receive(data.replace(b"!0x05", b"!0x07"), now)
    b = bench(BOARD | {"board.port": plug.port, "board.read_back": True})
    b.send(0, 5)
    b.tick(0, 20)
    b.finish_jobs()
    assert b.slots == [0] * 13 + [7] * 7
    assert b.total()["board_mismatches"] == 1


def test_a_new_bbu_may_start_again_from_slot_0(bench):
    b = bench({"surface.switching_s": 0.01})
    b.send(9, 5)
    b.tick(195, 200)
    b.perform(b.node.joined("bbu", Hello(role="bbu"), 0.0))
    b.send(0, 6)
    b.tick(0, 20)
    assert b.slots == [0] * 5 + [5] * 10 + [6] * 10


def test_a_board_is_commanded_early_enough_for_its_frame(bench):
    """Frame 1 starts at 20 ms, and a pattern takes 6.25 ms."""
    b = bench(REALTIME | {"optimizer.lead_frames": 1})
    b.send(1, 5)
    b.tick(0, 13)
    assert not b.jobs
    assert b.node.wake_at == pytest.approx(0.01375, abs=1e-5)
    b.perform(b.node.wake(0.01376))
    b.tick(13, 20)
    b.finish_job(now=0.01999)
    b.tick(20, 22)
    assert b.slots == [0] * 20 + [5] * 2
    assert b.total()["board_late"] == 0
