"""The launcher's child processes."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterable
from typing import Any

from riscore.wire.messages import Role

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_GRACE_S = 2.5


class Child:
    """A node's process. It has a session of its own, so Ctrl-C reaches only the launcher."""

    def __init__(self, role: Role, orders: dict[str, Any]) -> None:
        self.role = role
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-u", "-m", "risemu.launch.supervised", role],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            pass_fds=[] if orders["listener"] is None else [orders["listener"]],
            env=os.environ | _ONE_THREAD,
            start_new_session=True,
        )
        self.pid = self._process.pid
        assert self._process.stdin is not None
        assert self._process.stdout is not None
        self._orders, self._answer = self._process.stdin, self._process.stdout
        os.set_blocking(self._answer.fileno(), False)  # what the user's code forks may hold it open
        self._output = b""
        with contextlib.suppress(BrokenPipeError):  # `ending` will say why it died
            self._orders.write(json.dumps(orders).encode() + b"\n")
            self._orders.flush()
        self._ending: tuple[str, str] | None = None

    def ending(self) -> tuple[str, str] | None:
        """Its status and reason once it has ended. The status is "died" if it gave none."""
        if self._ending is not None:
            return self._ending
        code = self._process.poll()
        self._output += self._answer.read() or b""  # a long reason does not fit into the pipe
        if code is not None:
            self._clean_up()
            try:
                word = json.loads(self._output.splitlines()[-1])
                self._ending = word["status"], word["reason"]
            except (ValueError, LookupError, TypeError):
                how = f"was killed by {_name(-code)}" if code < 0 else f"exited with status {code}"
                self._ending = "died", f"the {self.role} (pid {self.pid}) {how}"
        return self._ending

    def send(self, number: signal.Signals) -> None:
        self._process.send_signal(number)

    def _clean_up(self) -> None:
        with contextlib.suppress(ProcessLookupError, PermissionError):  # there is usually nothing
            os.killpg(self.pid, signal.SIGKILL)  # processes that the user's code left behind
        self._answer.close()
        with contextlib.suppress(BrokenPipeError):
            self._orders.close()


def stop_all(children: Iterable[Child]) -> None:
    """Ask them to end, and kill those that do not."""
    running = [child for child in children if child.ending() is None]
    for child in running:
        child.send(signal.SIGTERM)
    kill_at = time.monotonic() + _GRACE_S
    while running := [child for child in running if child.ending() is None]:
        if time.monotonic() > kill_at:
            for child in running:
                child.send(signal.SIGKILL)
        time.sleep(0.01)


def whole_reason(children: Iterable[Child], reason: str) -> str:
    """A bye cuts a long reason short, such as a traceback. The node that failed has all of it."""
    given = [ending[1] for child in children if (ending := child.ending())]
    return max(
        (text for text in given if reason and text.startswith(reason)), key=len, default=reason
    )


def _name(number: int) -> str:
    return signal.Signals(number).name if number in list(signal.Signals) else f"signal {number}"
