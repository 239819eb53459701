"""How a run under way is steered and watched: a port of its channel emulator's process.

A request and its answer are one line of JSON each, on a loopback connection of their own. The
port's number and its token are in a file of the run's folder that only its owner can read.
"""

import base64
import hmac
import json
import secrets
import socket
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic_core import to_json

from riscore.errors import InputError, RunError
from riscore.scenario import Scenario
from risemu.folder.layout import CONTROL_PORT, SCENARIO, TABLES
from risemu.folder.lock import is_locked
from risemu.folder.recorder import RecentFrame, Recorder, last_symbols
from risemu.folder.saving import write_file

LOOPBACK = "127.0.0.1"
_LONGEST_REQUEST = 2**22
_READING_S = 5.0
_LAST_ANSWERS_S = 1.0
_ENDED = "the run has ended"
_SYMBOLS = 200
_FRESH_FRAMES = 20
"""Symbols are shown for this long after they were sent, so a sounding leaves no gap."""
_LINK_COUNTS = ("wire_bits", "delivered", "late", "dropped")


@dataclass(frozen=True)
class ControlPort:
    """The run's end of it."""

    listener: socket.socket = field(default_factory=lambda: socket.create_server((LOOPBACK, 0)))
    token: str = field(default_factory=lambda: secrets.token_urlsafe(24))
    _busy: set[threading.Thread] = field(default_factory=set)

    def publish(self, folder: Path) -> None:
        address = {"host": socket.gethostname(), "port": self.listener.getsockname()[1]}
        write_file(folder / CONTROL_PORT, to_json(address | {"token": self.token}), private=True)

    @contextmanager
    def answering(self, answer: Callable[[dict[str, Any]], Any]) -> Iterator[None]:
        """Each request gets a thread, so no client can hold up the run or another client."""

        def accept() -> None:
            with suppress(OSError):  # the port has been closed
                while True:
                    client, _ = self.listener.accept()
                    threading.Thread(target=self._serve, args=[client, answer], daemon=True).start()

        threading.Thread(target=accept, daemon=True).start()
        try:
            yield
        finally:
            with suppress(OSError), self.listener:
                self.listener.shutdown(socket.SHUT_RDWR)
            give_up = time.monotonic() + _LAST_ANSWERS_S  # a stop's answer may be on its way
            for thread in list(self._busy):
                thread.join(max(0.0, give_up - time.monotonic()))

    def _serve(self, client: socket.socket, answer: Callable[[Any], Any]) -> None:
        with client, suppress(OSError), client.makefile("rb") as stream:
            client.settimeout(_READING_S)
            if not hmac.compare_digest(stream.read(len(self.token)), self.token.encode()):
                return
            request = json.loads(stream.readline(_LONGEST_REQUEST) or "null")
            self._busy.add(threading.current_thread())
            try:
                try:
                    reply = {"answer": answer(request)}
                except (InputError, RunError) as error:
                    reply = {"refused" if isinstance(error, InputError) else "failed": str(error)}
                client.sendall(as_json(reply))
            finally:
                self._busy.discard(threading.current_thread())


def ask(folder: Path, request: Mapping[str, Any], timeout_s: float | None = None) -> Any:
    """The answer of the run that is writing this folder.

    Raises InputError if there is none or it refuses, and RunError if it ends before it answers.
    """
    try:
        line = json.dumps(request, default=_plain).encode() + b"\n"
    except (TypeError, ValueError, RecursionError) as error:
        raise InputError(f"a run takes numbers, text and lists of them: {error}") from None
    if len(line) > _LONGEST_REQUEST:
        raise InputError(f"a change is at most {_LONGEST_REQUEST >> 20} MiB")
    port, token = _address(folder)
    try:
        with socket.create_connection((LOOPBACK, port), timeout_s) as connection:
            connection.sendall(token.encode() + line)
            with connection.makefile("rb") as stream:
                reply = json.loads(stream.read())
    except TimeoutError:
        raise RunError(f"the run did not answer in {timeout_s:g} s") from None
    except (OSError, ValueError):
        raise RunError(_ENDED) from None
    if "answer" not in reply:
        raise InputError(reply["refused"]) if "refused" in reply else RunError(reply["failed"])
    return reply["answer"]


def check_under_way(folder: Path) -> None:
    """Raises InputError unless a run that we may steer is writing this folder."""
    _address(folder)


def _pack(array: NDArray[Any]) -> tuple[tuple[int, ...], str]:
    """A complex array for an answer. It is for the eye, so it has single precision."""
    return array.shape, base64.b64encode(array.astype("<c8").tobytes()).decode()


def unpack(packed: tuple[tuple[int, ...], str]) -> NDArray[np.complex128]:
    return np.frombuffer(base64.b64decode(packed[1]), "<c8").reshape(packed[0]).astype(complex)


def _address(folder: Path) -> tuple[int, str]:
    if not is_locked(folder):  # or else the port might be another program's by now
        ended = (folder / SCENARIO).is_file()
        raise InputError(
            f"no run is under way in {folder}: "
            + (
                "it has ended"
                if ended
                else "name the folder that a run is writing, as in its --out"
            )
        )
    try:
        address = json.loads((folder / CONTROL_PORT).read_bytes())
        host, port, token = address["host"], int(address["port"]), str(address["token"])
    except PermissionError:
        raise InputError(f"only the user who started the run in {folder} may steer it") from None
    except (OSError, ValueError, LookupError, TypeError):
        raise InputError(
            f"{folder} cannot be steered: its run is just starting or ending, or it is a sweep's "
            "or a Stepper's"
        ) from None
    if host != socket.gethostname():
        raise InputError(f"the run in {folder} is on the host {host}: steer it from there")
    return port, token


def as_json(reply: Mapping[str, Any]) -> bytes:
    try:
        return to_json(reply, inf_nan_mode="null")
    except ValueError:  # text that is not Unicode, as a file's name may be
        return json.dumps(reply).encode()


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    raise TypeError(f"no {type(value).__name__} can be sent to it")


def view(recorder: Recorder, after: int) -> dict[str, Any]:
    """What those who watch the run are told: its totals and its newest frames.

    That is the summary, the frames after this one, and the settings and arrays of the newest.
    It runs beside the node's thread, and only when someone asks.
    """
    summary, recent, newest, sent = recorder.so_far()
    seen: dict[str, Any] = {"summary": summary, "frames": list(_frames(recent, after))}
    if newest is None or newest.frame <= after:
        return seen
    seen["settings"] = recent[-1].settings.to_keys()
    seen["positions_m"] = None if newest.positions_m is None else newest.positions_m.tolist()
    seen |= {name: _pack(newest.applied[name]) for name in ("W", "theta")}
    if sent is not None and newest.frame - sent.frame <= _FRESH_FRAMES:
        seen["symbols"] = _pack(last_symbols(sent, "equalised", _SYMBOLS))
    return seen


def _frames(recent: list[RecentFrame], after: int) -> Iterator[dict[str, Any]]:
    for before, (frame, ue_rows, link_rows, settings) in pairwise([*recent[:1], *recent]):
        if frame <= after:
            continue
        ues = dict(zip(TABLES["frames.csv"], zip(*ue_rows, strict=True), strict=True))
        links = [dict(zip(TABLES["links.csv"], row, strict=True)) for row in link_rows]
        rates = {name: link.rate_bps for name, link in settings.links.items()}
        yield {
            "frame": frame,
            **{name: ues[name] for name in ("sinr_db", "rate")},
            **{name: ues[name][0] for name in ("data_slots", "late_slots", "behind_s")},
            "links": {
                link["link"]: {count: link[count] for count in _LINK_COUNTS}
                | {"rate_bps": rates[link["link"]]}
                for link in links
            },
            "changed": _changed(before.settings, settings),
        }


def _changed(before: Scenario, now: Scenario) -> list[str]:
    if before is now:
        return []
    earlier = before.to_keys()
    return [key for key, value in now.to_keys().items() if earlier.get(key) != value]
