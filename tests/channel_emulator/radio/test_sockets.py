"""The ZeroMQ ports, against peers that are slow, late, faulty or restarted."""

import itertools
import struct
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import zmq

from harness import wait_until
from radios import (
    FRAME,
    ONE_UE,
    Receiver,
    Rig,
    Transmitter,
    assert_same,
    cut,
    gaussian,
    loaded,
    saved,
)
from riscore import InputError, RunError

QUIET = ONE_UE | {"radio.noise": False, "run.frames": 3}
X = gaussian(3, 3 * FRAME)


@pytest.fixture
def playing():
    """Plays a rig in the background."""
    rigs = []
    with ThreadPoolExecutor() as threads:
        yield lambda rig: rigs.append(rig) or threads.submit(rig.play)
        for rig in rigs:
            rig.bridge.close()


@pytest.mark.slow
def test_how_the_input_is_cut_changes_no_sample(tmp_path, address, peer):
    keys = QUIET | {"radio.noise": True, "channel.profile": "tdl_c", "channel.delay_spread_s": 1e-6}
    whole = {
        "radio.inputs": [saved(tmp_path / "x.cf32", X)],
        "radio.outputs": [tmp_path / "y.cf32"],
    }
    Rig(keys | whole).play()
    down, out = address(), address()
    peer(Transmitter(down, cut(X, 1, 0, 7, 499, 12_345, 3)))
    ue = peer(Receiver(out, len(X)))
    Rig(keys | {"radio.inputs": [down], "radio.outputs": [out]}).play()
    assert_same(ue.samples(), loaded(tmp_path / "y.cf32"))


@pytest.mark.parametrize("first", ["", "uplink_"])
def test_neither_direction_waits_for_the_other(address, peer, playing, first):
    ways = [first, "uplink_".removeprefix(first) if first else "uplink_"]
    ports = {f"radio.{way}{side}": [address()] for way in ways for side in ("inputs", "outputs")}
    run = playing(Rig(QUIET | ports))
    for way in ways:
        assert not run.done()
        peer(Transmitter(ports[f"radio.{way}inputs"][0], cut(X, 1000)))
        assert len(peer(Receiver(ports[f"radio.{way}outputs"][0], len(X))).samples()) == len(X)
    assert run.result()["samples"] == len(X)


@pytest.mark.slow
def test_a_receiver_that_stops_reading_holds_the_rest_back(tmp_path, address, peer, playing):
    x, down, out = gaussian(3, 100 * FRAME), address(), address()
    ports = {"radio.inputs": [down], "radio.outputs": [out, tmp_path / "y.cf32"]}
    source = peer(Transmitter(down, cut(x, 5000)))
    run = playing(rig := Rig(QUIET | ports | {"ue.count": 2, "run.frames": 100}))
    wait_until(lambda: "outputs.0" in rig.bridge.summary()["waiting_for"] and source.sent_bytes)
    assert source.sent_bytes < 8 * 2**18
    y, other = peer(Receiver(out, len(x))).samples(), run.result() and loaded(tmp_path / "y.cf32")
    assert_same(y, x * (y[0] / x[0]))
    assert len(other) == len(x)


def test_a_reply_fits_every_peer(tmp_path, address, peer):
    x, out = np.ones(700_000), address()
    ue = peer(Receiver(out, len(x)))
    ports = {"radio.inputs": [saved(tmp_path / "x.cf32", x)], "radio.outputs": [out]}
    Rig(QUIET | ports | {"radio.sample_rate_hz": 1e8}).play()
    assert len(ue.samples()) == len(x)
    assert all(0 < len(reply) <= 300_000 for reply in ue.replies)


def test_a_restarted_transmitter_is_asked_again(tmp_path, address, peer, playing):
    down, file = address(), tmp_path / "y.cf32"
    run = playing(rig := Rig(QUIET | {"radio.inputs": [down], "radio.outputs": [file]}))
    first = peer(Transmitter(down, [X[:1000]]))
    first.join()
    first.socket.recv()  # and leaves this request unanswered
    first.close()
    peer(Transmitter(down, [X[1000:]]))
    run.result()
    assert_same(loaded(file), rig.gains()[0, 0, 0] * X)


def test_samples_are_kept_if_the_receiver_that_asked_has_gone(address, peer, playing):
    down, out = address(), address()
    run = playing(rig := Rig(QUIET | {"radio.inputs": [down], "radio.outputs": [out]}))
    with zmq.Context() as context, context.socket(zmq.REQ) as gone:
        gone.connect(out)
        gone.send(b"\0")
    time.sleep(0.2)
    peer(Transmitter(down, [X]))
    assert_same(peer(Receiver(out, len(X))).samples(), rig.gains()[0, 0, 0] * X)
    run.result()


def test_a_new_receiver_gets_the_rest_and_is_told_of(tmp_path, address, peer, playing, caplog):
    x, out = gaussian(3, 30 * FRAME), address()
    ports = {"radio.inputs": [saved(tmp_path / "x.cf32", x)], "radio.outputs": [out]}
    run = playing(rig := Rig(QUIET | ports | {"run.frames": 30}))
    first = peer(Receiver(out, 1)).samples()
    rest = peer(Receiver(out, len(x) - len(first))).samples()
    run.result()
    assert_same(np.concatenate([first, rest]), rig.gains()[0, 0, 0] * x)
    assert any("radio.outputs.0" in text and str(len(first)) in text for text in caplog.messages)


def tag_header(tags):
    return struct.pack("<HBQQ", 0x5FF0, 1, 0, tags)


@pytest.mark.parametrize(
    ("reply", "cause", "good"),
    [
        (bytes(12), "multiple of 8", 0),
        (tag_header(0) + bytes(80), "pass_tags", 0),
        (tag_header(1) + bytes(85), "pass_tags", 0),
        (np.array([1, 1, np.nan, 1], "<c8"), "NaN", 2),
        (np.array([1, np.inf], "<c8"), "finite", 1),
    ],
    ids=["length", "header", "header of 8n bytes", "nan", "inf"],
)
def test_a_bad_reply_ends_the_run_after_the_good_samples(address, peer, reply, cause, good):
    down, out = address(), address()
    peer(Transmitter(down, [X[:12_000], reply, X]))
    ue = peer(Receiver(out, 12_000 + good))
    with pytest.raises(RunError, match=rf"radio\.inputs\.0 .*{cause}"):
        Rig(QUIET | {"radio.inputs": [down], "radio.outputs": [out]}).play()
    assert len(ue.samples()) == 12_000 + good


def test_samples_that_begin_like_a_tag_header_pass(address, peer):
    peer(Transmitter(down := address(), [b"\xf0\x5f\x01\x3f" + X.tobytes()[4:]]))
    assert Rig(QUIET | {"radio.inputs": [down], "radio.outputs": [""]}).play()["samples"] == len(X)


@pytest.mark.slow
def test_a_transmitter_that_sends_only_empty_replies_times_out(address, peer, caplog):
    peer(Transmitter(down := address(), (time.sleep(0.01) or b"" for _ in itertools.count())))
    keys = {"radio.inputs": [down], "radio.outputs": [""], "network.timeout_s": 1.5}
    with pytest.raises(RunError, match=r"network\.timeout_s.*radio\.inputs\.0"):
        Rig(QUIET | keys).play()
    assert down in caplog.text


def test_a_port_in_use_is_refused_and_costs_no_file(tmp_path, address, peer):
    peer(Transmitter(taken := address(), []))
    old = saved(tmp_path / "y.cf32", X)
    with pytest.raises(InputError, match=r"radio\.outputs\.1"):
        Rig(QUIET | {"ue.count": 2, "radio.inputs": [address()], "radio.outputs": [old, taken]})
    assert len(loaded(old)) == len(X)
