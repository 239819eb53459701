"""The OpenSourceRIS driver against literal bytes, with the test at a pseudo-terminal's far end."""

import errno
import os
import select
import sys
import termios
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest

from naming import names, naming
from ris_controller.board.connection import Connection, check_board
from ris_controller.board.line import Disconnected, Rebooted, Silent
from riscore import InputError
from riscore.scenario.settings.hardware import Board

CLEARED = b"#0X" + b"0" * 64 + b"\n"
BANNER = (
    b"\nOpen Source RIS\nFirmware version: 1.1\nSerial no.:  12\n"
    b"Row count: 16\nColumn count: 16\n\n#READY!\n"
)
ROW, COLUMN = np.divmod(np.arange(256), 16)
LEFT, SET_LEFT = (COLUMN < 8).astype(np.uint8), b"!0x" + b"FF00" * 16 + b"\n"


class FarEnd:
    """Plays the board from a script."""

    def __init__(self):
        self.board_end, self.host_end = os.openpty()
        self.port = os.ttyname(self.host_end)
        self.connection = None

    def connect(self, **settings):
        settings = {"driver": "opensourceris", "port": self.port, "timeout_s": 10} | settings
        self.connection = Connection(Board(**settings))

    def clear(self, **settings):
        self.connect(**settings)
        report = self.play(np.zeros(256, np.uint8), (b"\n?Pattern\n", CLEARED))
        assert report.fault is None

    def attempt(self, pattern):
        fault = self.connection.attempt(pattern)
        return SimpleNamespace(fault=fault, held=self.connection.held)

    def play(self, pattern, *script):
        """The driver must send exactly these commands. With None for a reply, pull the plug."""
        with ThreadPoolExecutor(1) as pool:
            attempt = pool.submit(self.attempt, pattern)
            for command, reply in script:
                assert self.read(len(command)) == command
                if reply is None:
                    self.unplug()
                    return attempt.result()
                os.write(self.board_end, reply)
        assert not select.select([self.board_end], [], [], 0)[0]
        return attempt.result()

    def read(self, size):
        data = b""
        while len(data) < size and select.select([self.board_end], [], [], 10)[0]:
            data += os.read(self.board_end, size - len(data))
        return data

    def say(self, text):
        os.write(self.board_end, text)
        assert select.select([self.host_end], [], [], 10)[0]

    def unplug(self):
        if self.board_end is not None:
            os.close(self.board_end)
        self.board_end = None


@pytest.fixture
def far():
    end = FarEnd()
    yield end
    if end.connection:
        end.connection.close()
    end.unplug()
    os.close(end.host_end)


@pytest.mark.parametrize(
    ("elements", "digits"),
    [
        (ROW + COLUMN == 0, b"8" + b"0" * 63),
        (ROW + COLUMN == 30, b"0" * 63 + b"1"),
        (COLUMN < 8, b"FF00" * 16),
        (ROW < 8, b"F" * 32 + b"0" * 32),
    ],
)
def test_the_documented_patterns_in_both_directions(far, elements, digits):
    far.clear(read_back=True)
    script = (b"!0x" + digits + b"\n", b"#OK\n"), (b"?Pattern\n", b"#0X" + digits + b"\n")
    report = far.play(elements.astype(np.uint8), *script)
    assert report.fault is None
    assert (report.held == elements).all()


def test_the_port_is_115200_8n1(far):
    far.clear()
    _, _, control, _, in_speed, out_speed, _ = termios.tcgetattr(far.host_end)
    assert in_speed == out_speed == termios.B115200
    assert control & (termios.CSIZE | termios.PARENB | termios.CSTOPB) == termios.CS8


def test_what_is_read_back_wins(far):
    far.clear(read_back=True)
    report = far.play(LEFT, (SET_LEFT, b"#OK\n"), (b"?Pattern\n", b"#0X" + b"0" * 63 + b"3\n"))
    assert np.flatnonzero(report.held).tolist() == [254, 255]


def test_noise_and_other_replies_are_passed_over(far):
    far.clear()
    report = far.play(LEFT, (SET_LEFT, b"#09.14 V\n\xff\x00#OK\n"))
    assert report.fault is None
    assert (report.held == LEFT).all()


@pytest.mark.parametrize("reply", [b"", b"#ERROR\n#OKAY\n" + CLEARED + b"#OK"])
def test_without_an_acknowledgement_the_old_pattern_stands(far, reply):
    far.clear(timeout_s=0.5)
    report = far.play(LEFT, (SET_LEFT, reply))
    assert isinstance(report.fault, Silent)
    assert not report.held.any()


@pytest.mark.slow
def test_a_late_acknowledgement_does_not_confirm_the_next_pattern(far):
    far.clear(timeout_s=0.5)
    assert isinstance(far.play(LEFT, (SET_LEFT, b"")).fault, Silent)
    late = b"\n?Pattern\n", b"#OK\n#0X" + b"FF00" * 16 + b"\n"
    report = far.play(1 - LEFT, late, (b"!0x" + b"00FF" * 16 + b"\n", b""))
    assert isinstance(report.fault, Silent)
    assert (report.held == LEFT).all()


def test_a_banner_means_a_cleared_board_whether_or_not_a_command_is_in_flight(far):
    far.clear()
    far.play(LEFT, (SET_LEFT, b"#OK\n"))
    busy = far.play(LEFT, (SET_LEFT, BANNER))
    assert far.play(LEFT, (b"\n?Pattern\n", CLEARED), (SET_LEFT, b"#OK\n")).held.any()
    far.say(BANNER)
    for report in busy, far.play(None):
        assert isinstance(report.fault, Rebooted)
        assert not report.held.any()


def test_a_plug_pulled_during_a_command(far):
    far.clear(timeout_s=0.5)
    assert isinstance(far.play(LEFT, (SET_LEFT, None)).fault, Disconnected)


def test_closing_ends_a_wait(far):
    far.connect()
    with ThreadPoolExecutor(1) as pool:
        attempt = pool.submit(far.attempt, LEFT)
        far.read(10)
        far.connection.close()
        assert attempt.result(timeout=5).fault is not None


def test_ports_that_cannot_be_used_are_refused_and_left_alone(far, tmp_path):
    (file := tmp_path / "notes.txt").write_text("mine")
    check_board(Board(driver="opensourceris", port=far.port))
    far.clear()
    causes = {tmp_path / "tty": os.strerror(errno.ENOENT), file: "serial", far.port: "another"}
    for port, cause in causes.items():
        with pytest.raises(InputError, match=naming(f"board.port = {port}", cause)):
            check_board(Board(driver="opensourceris", port=str(port)))
    assert file.read_text() == "mine"


def test_a_missing_pyserial_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "serial", None)
    check_board(Board())
    with pytest.raises(InputError, match="pip install pyserial"):
        check_board(Board(driver="opensourceris"))


@pytest.mark.parametrize("permitted", [True, False])
def test_a_usb_bridges_latency_timer_is_lowered_or_named(
    plug, tmp_path, monkeypatch, caplog, permitted
):
    timer = tmp_path / plug.insert().port.rpartition("/")[2] / "device" / "latency_timer"
    timer.parent.mkdir(parents=True)
    timer.write_text("16\n")

    def set_low_latency_mode(port, low):
        if not (low and permitted):
            raise ValueError("Failed to update ASYNC_LOW_LATENCY flag")
        timer.write_text("1\n")

    monkeypatch.setattr("ris_controller.board.line._TTYS", tmp_path)
    monkeypatch.setattr("serial.Serial.set_low_latency_mode", set_low_latency_mode)
    check_board(Board(driver="opensourceris", port=plug.port))
    assert caplog.text == "" if permitted else names(caplog.text, "16 ms", (1, timer))
