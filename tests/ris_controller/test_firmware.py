"""The emulated board, against the bytes in OpenSourceRIS's documentation."""

import time

import pytest
import serial

from ris_controller.board.emulated import EmulatedBoard, Firmware

LEFT_HALF = b"FF00" * 16
SET = b"!0x" + LEFT_HALF + b"\n"


def replies(*chunks):
    """What a new board says to chunks that are sent a second apart."""
    firmware = Firmware()
    for second, chunk in enumerate(chunks):
        firmware.receive(chunk, second)
    return b"".join(text for _, text in firmware.outbox)


@pytest.mark.parametrize(
    ("chunks", "expected"),
    [
        ([SET, b"?Pattern\n"], b"#OK\n#0X" + LEFT_HALF + b"\n"),
        ([SET.lower(), b"?pattern\n"], b"#OK\n#0X" + LEFT_HALF + b"\n"),
        ([SET[:30], SET[30:]], b"#OK\n"),
        ([SET[:30], b"\n", SET], b"#OK\n"),
        ([b"?Vext\n", b"?SerialNo\n"], b"#00.00 V\n#SerNo:   0\n"),
        ([SET + b"?Pattern\n"], b"#OK\n"),
    ],
)
def test_replies(chunks, expected):
    assert replies(*chunks) == expected


@pytest.mark.parametrize(
    "command",
    [
        SET[:-1] + b"\r\n",
        SET[:-2] + b"\n",
        SET[:-1] + b"0\n",
        SET[:-2] + b"G\n",
        SET[1:],
        SET[:30] + SET,
        b"?Patterns\n",
        b"!" + b"A" * 500 + b"\n",
    ],
)
def test_a_malformed_command_gets_no_reply_and_changes_nothing(command):
    assert replies(command, b"?Pattern\n") == b"#0X" + b"0" * 64 + b"\n"


def test_a_pattern_is_acknowledged_after_its_wire_time():
    firmware = Firmware()
    firmware.receive(SET, 1.0)
    assert firmware.outbox == [(pytest.approx(1.00625), b"#OK\n")]


def test_a_reset_clears_the_pattern_and_the_board_is_deaf_until_its_banner():
    firmware = Firmware()
    for now, command in (0, SET), (1, b"!Reset\n"), (1.3, SET), (2, b"?Pattern\n"):
        firmware.receive(command, now)
    (ready_at, banner), (_, pattern) = firmware.outbox
    assert 1.5 < ready_at < 1.6
    assert banner.startswith(b"\nOpen Source RIS\n")
    assert banner.endswith(b"Column count: 16\n\n#READY!\n")
    assert pattern == b"#0X" + b"0" * 64 + b"\n"


def test_plain_pyserial_can_use_it_and_is_held_to_the_wire_time():
    board = EmulatedBoard()
    try:
        with serial.Serial(board.port, 115200, timeout=30) as port:
            began = time.monotonic()
            for _ in range(10):
                port.write(SET)
                assert port.readline() == b"#OK\n"
            assert time.monotonic() - began >= 0.0625
    finally:
        board.close()
