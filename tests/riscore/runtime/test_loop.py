"""No wait without a bound. A real emulator runs in a thread, and the test plays its peers."""

import dataclasses
import time
from concurrent.futures import ThreadPoolExecutor

import msgpack
import numpy as np
import pytest
import zmq

import bbu
import risemu
from channel_emulator.node import make_emulator
from harness import PATIENCE_S, SMALL
from in_memory import Results, emulate
from naming import naming
from riscore import InputError, RunError, load_scenario
from riscore.runtime.limits import check_messages, message_limit
from riscore.runtime.loop import Loop
from riscore.runtime.node import Order
from riscore.runtime.transport import Transport, endpoint_of, listen
from riscore.wire.messages import MAX_HISTORY, encode

PEERS = "bbu", "aas", "ris_controller"


class Stage:
    def __init__(self, keys):
        scenario = load_scenario(None, SMALL | {"run.frames": 1, "run.samples": False} | keys)
        listener, self.results = listen("channel_emulator", None), Results()
        endpoint, self._context = endpoint_of(listener), zmq.Context()
        node = make_emulator(scenario, self.results, "run")
        self.loop = Loop(
            node, Transport(node.role, scenario.network, listener, realtime=node.realtime)
        )
        self._sockets = {role: self._context.socket(zmq.DEALER) for role in PEERS}
        for socket in self._sockets.values():
            socket.connect(endpoint)
        self._thread = ThreadPoolExecutor(1)
        self.ending = self._thread.submit(self.loop.run)

    def send(self, peer, kind, **fields):
        self._sockets[peer].send(msgpack.packb({"v": 1, "type": kind, **fields}))

    def beat(self, seconds, features=(), **of_the_bbu):
        """Say hello as every peer, for this long or until the run ends."""
        end = time.monotonic() + seconds
        while time.monotonic() < end and not self.ending.done():
            for role in PEERS:
                more = of_the_bbu if role == "bbu" else {}
                self.send(role, "hello", role=role, features=["formulas", *features], **more)
            time.sleep(0.02)

    def next_bye(self, peer):
        self._sockets[peer].rcvtimeo = 1000 * PATIENCE_S
        while (got := msgpack.unpackb(self._sockets[peer].recv()))["type"] != "bye":
            pass
        return got

    def finish_frame(self):
        self.send("aas", "signals", first=0, count=20, slots=[], precoder=b"", samples=b"")
        self.send("ris_controller", "reflection", first=0, count=20, coefficients=bytes(256))

    def close(self):
        self.loop.stop("interrupted", "")
        self._thread.shutdown()
        self._context.destroy(linger=0)


@pytest.fixture
def stage(monkeypatch):
    monkeypatch.setattr("gc.freeze", lambda: None)
    made = []
    yield lambda keys: made.append(Stage(keys)) or made[-1]
    for each in made:
        each.close()


@pytest.mark.slow
def test_a_bbu_is_waited_for_only_while_it_says_that_it_is_busy(stage):
    played = stage({"network.timeout_s": 1})
    played.beat(1.5, busy=True)
    assert not played.ending.done()
    played.send("bbu", "report", frame=7)
    played.beat(PATIENCE_S)
    with pytest.raises(RunError, match=naming("bbu", "network.timeout_s", "report")):
        played.ending.result()


@pytest.mark.parametrize(
    "fields", [{"frame": 7}, {"frame": "0"}, {"frame": 0, "more": bytes(2**21)}]
)
def test_a_refusal_of_a_strict_peer_ends_the_run_at_once(stage, fields):
    played = stage({"network.timeout_s": 10_000})
    played.beat(0.1, ["strict"])
    played.send("bbu", "report", **fields)
    with pytest.raises(RunError, match=r"channel_emulator.*refused.*bbu"):
        played.ending.result(PATIENCE_S)
    with pytest.raises(RunError, match="ended"):
        played.loop.steer(Order(stop=True)).result(PATIENCE_S)


def test_messages_count_as_sent_although_a_bbu_of_0_1_0_does_not_say_so(stage):
    played = stage({})
    while not played.loop.steer(Order(feedback_sinr_db=[0] * 3)).exception(PATIENCE_S):
        played.beat(0.02)  # until the one frame has started, and it is too late for a report
    played.finish_frame()
    counts = {"delivered": 17, "late": 1, "lost": 2, "wire_bits": 999}
    played.send("bbu", "report", frame=0, links={"fronthaul": {"counts": counts}})
    assert played.ending.result(PATIENCE_S).status == "done"
    assert played.results.link_count("fronthaul", "sent") == 19


def test_a_peer_that_lacks_a_feature_is_told_which(stage):
    played = stage({"panels.east": {}})
    played.send("ris_controller", "hello", role="ris_controller")
    assert '"panels"' in played.next_bye("ris_controller")["reason"]
    assert isinstance(played.ending.exception(PATIENCE_S), InputError)


def test_a_stop_before_the_start_needs_no_peer(stage):
    played = stage({})
    assert played.loop.steer(Order(stop=True)).result(PATIENCE_S) == 0
    assert played.ending.result(PATIENCE_S).status == "done"


def test_a_stepper_ends_with_the_cause_of_a_refusal(tmp_path):
    def loud(time_s, frequencies_hz):
        return np.full((16, 4), 1e13), np.full((3, 16), 1e13)

    scenario = load_scenario(None, SMALL | {"csi.source": "pilots", "ue.power_dbm": 150})
    stepper = risemu.Stepper(scenario, out=tmp_path, channel=loud)
    with pytest.raises(RunError, match=r"aas.*channel_emulator.*pilots"):
        stepper.step()
    assert stepper.summary["status"] == "failed"


def test_a_history_that_no_message_could_hold_keeps_its_start_and_its_end(caplog):
    def verbose(seen):
        plain = seen.scenario.with_overrides({"optimizer.scheme": "no_sesd"})
        return dataclasses.replace(bbu.design(seen.H, seen.G, plain), history=np.arange(200_000.0))

    keys = SMALL | {"run.frames": 2, "optimizer.scheme": verbose}
    for result in emulate(keys):
        (report,) = result.reports
        assert report.designs[0].history == [*range(MAX_HISTORY - 1), 199_999]
        assert len(encode(report)) < message_limit(load_scenario(None, keys))
    assert len([record for record in caplog.records if "200000" in record.message]) == 1


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"carrier.resource_blocks": 273, "csi.source": "pilots", "ris.elements": 676}, "csi.patt"),
        ({"csi.source": "pilots", "ris.elements": 16384, "csi.patterns": 600}, "csi.patterns"),
        ({"user.table": list(range(200_000))}, "user.table"),
    ],
)
def test_a_message_that_could_not_be_sent_is_refused_before_the_start(keys, named):
    with pytest.raises(InputError, match=named):
        check_messages(load_scenario(None, keys))
