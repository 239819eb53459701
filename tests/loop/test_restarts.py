"""The realtime clock with nodes that die and return, in one process and on a made-up wall clock."""

import itertools
from collections import deque
from concurrent.futures import Future

import numpy as np
import pytest

from aas.node import AasNode
from bbu.node import make_bbu
from channel_emulator.node import make_emulator
from in_memory import Results
from ris_controller.node import ControllerNode
from riscore import RunError, load_scenario
from riscore.runtime.agreement import OFFERED
from riscore.runtime.node import Job, Order, node_names
from riscore.wire.packets import decode_packet

pytestmark = pytest.mark.slow

KEYS = {
    "clock.mode": "realtime",
    "run.frames": "forever",
    "run.samples": False,
    "optimizer.scheme": "no_sesd",
    "ris.rows": 2,
    "ris.columns": 4,
    "panels.east": {},
    "panels.west": {},
}
EAST, WEST = slice(0, 8), slice(8, 16)


class Lab:
    """Messages and jobs take no time, and each node says hello every 0.2 s."""

    def __init__(self, keys):
        self.scenario, self.results = load_scenario(None, KEYS | keys), Results()
        self.now, self.nodes, self.post = 0.0, {}, deque()
        self._pids, self._pid, self._ready = itertools.count(), {}, set()
        for name in node_names(self.scenario):
            self.start(name)

    def start(self, name):
        make = {
            "bbu": make_bbu,
            "aas": AasNode,
            "channel_emulator": lambda scenario: make_emulator(scenario, self.results, "run"),
        }.get(name, lambda scenario: ControllerNode(scenario, name))
        self.nodes[name], self._pid[name] = make(self.scenario), next(self._pids)
        self._perform(name, self.nodes[name].start())

    def kill(self, name):
        for peer in self.nodes.pop(name).peers:
            self._ready -= {(name, peer), (peer, name)}
            self._perform(peer, self.nodes[peer].left(name, self.now))

    def order(self, **fields):
        answer = Future()
        emulator = self.nodes["channel_emulator"]
        self._perform(emulator.name, emulator.steer(Order(**fields), answer, self.now))
        return answer

    def run(self, seconds):
        """Returns the frames that were finished meanwhile."""
        before, end = len(self.results), self.now + seconds
        while self.now < end:
            self._greet()
            until = min(self.now + 0.2, end)
            while (node := min(self.nodes.values(), key=lambda n: n.wake_at)).wake_at < until:
                self.now = max(self.now, node.wake_at) + 1e-7
                self._perform(node.name, node.wake(self.now))
                self._deliver()
                if node.done:
                    return self.results[before:]
            self.now = until
        return self.results[before:]

    def _greet(self):
        for name, node in self.nodes.items():
            hello = node.hello(self.now, pid=self._pid[name], features=list(OFFERED))
            for peer in filter(self.nodes.__contains__, node.peers):
                self._perform(peer, self.nodes[peer].greeted(hello, self.now))
                if hello.ready and (name, peer) not in self._ready:
                    self._ready.add((name, peer))
                    self._perform(peer, self.nodes[peer].joined(name, hello, self.now))
        self._deliver()

    def _perform(self, name, actions):
        for action in list(actions):
            if isinstance(action, Job):
                self._perform(name, action.then(action.work(), self.now))
            else:
                self.post.append((name, action.peer, action.message))

    def _deliver(self):
        while self.post:
            sender, receiver, message = self.post.popleft()
            if receiver in self.nodes:
                message = decode_packet(message) if isinstance(message, bytes) else message
                self._perform(receiver, self.nodes[receiver].take(sender, message, self.now))


def thetas(results):
    return np.array([result.applied["theta"] for result in results])


def test_a_controller_that_dies_and_returns_affects_only_its_own_elements():
    untroubled, lab = Lab({}).run(1), Lab({})
    lab.run(0.4)
    lab.kill("ris_controller.west")
    absent = [result.frame for result in lab.run(0.2)][1:]
    lab.start("ris_controller.west")
    back = [result.frame for result in lab.run(0.3)][2:]
    found, expected = thetas(lab.results), thetas(untroubled[: len(lab.results)])
    assert len(absent) > 15 < len(back)
    np.testing.assert_array_equal(found[:, EAST], expected[:, EAST])
    assert (found[absent, WEST] == found[absent[0] - 1, WEST]).all()
    np.testing.assert_array_equal(found[back, WEST], expected[back, WEST])
    assert lab.results.link_count("ris_link.east", "unreachable") == 0
    assert lab.results.link_count("ris_link.west", "unreachable") >= len(absent)


def test_soundings_go_on_without_one_of_the_controllers():
    lab = Lab({"csi.source": "pilots", "optimizer.every_frames": 2})
    lab.run(0.3)
    lab.kill("ris_controller.east")
    assert sum(len(result.designs) for result in lab.run(0.1)) == 5
    lab.start("ris_controller.east")
    assert sum(len(result.designs) for result in lab.run(0.1)) == 5


@pytest.mark.parametrize("name", ["bbu", "aas", "ris_controller.west", "channel_emulator"])
def test_a_restarted_node_learns_the_changes_that_it_missed(name):
    values = {"bs.power_dbm": 40, "panels.west.surface.stuck_fraction": 1, "ue.noise_dbm": -90}
    lab = Lab({"optimizer.lead_frames": 4, "channel.doppler_hz": 1})
    lab.run(0.3)
    frame = lab.order(set=values).result(0)
    assert frame - lab.results[-1].frame <= 6
    lab.run(0.2)
    lab.kill(name)
    lab.run(0.05)
    lab.start(name)
    later = lab.order(set={"optimizer.weights": [1, 0, 0]})
    found = lab.run(0.6)[-3:]
    changes = [
        {"frame": frame, "set": values},
        {"frame": later.result(0), "set": {"optimizer.weights": [1, 0, 0]}},
    ]
    written = Lab({"optimizer.lead_frames": 4, "channel.doppler_hz": 1, "changes": changes})
    expected = written.run(lab.now)[-3:]
    assert [result.frame for result in found] == [result.frame for result in expected]
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours.reception.mse, theirs.reception.mse)
    assert [frame for frame, _ in lab.results.orders] == [change["frame"] for change in changes]


def test_a_stop_ends_the_run_at_the_frame_that_it_names():
    lab = Lab({})
    lab.run(0.3)
    frames = lab.order(stop=True).result(0)
    lab.run(1)
    assert lab.nodes["channel_emulator"].done
    assert [result.frame for result in lab.results] == list(range(frames))


def test_samples_that_no_node_can_take_end_the_run_in_real_time_too():
    def loud(time_s, frequencies_hz):
        return np.full((16, 4), 1e13), np.full((3, 16), 1e13)

    with pytest.raises(RunError, match=r"aas.*channel_emulator.*pilots"):
        Lab({"csi.source": "pilots", "ue.power_dbm": 150, "channel.model": loud}).run(0.5)


def test_slots_are_still_told_apart_once_their_numbers_pass_32_bits():
    """The BBU's run is found to be 24 days old, and a frame has 20 slots."""
    lab = Lab({"run.samples": True})
    lab.run(0.3)
    lab.now = 0.25 + (2**32 // 20 - 10) * 0.01
    results = lab.run(0.2)[3:]
    assert results[0].frame < 2**32 // 20 < results[-1].frame
    assert all(len(result.transmitted) == 18 for result in results)
    assert all(result.reception.ber.mean() < 0.45 for result in results)
