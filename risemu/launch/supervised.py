"""A node as the launcher starts it: ``python -m risemu.launch.supervised ROLE``.

Its orders come as one line of JSON on standard input, and the end of that input means that the
launcher has died. How the run ended goes back as one line of JSON on standard output.
"""

import json
import logging
import os
import signal
import socket
import sys
import threading
import time
from pathlib import Path
from typing import Any, NoReturn, TextIO, cast

from riscore.errors import InputError, RunError, in_words
from riscore.scenario.model import from_keys
from riscore.wire.messages import Role
from risemu.folder.writer import RunWriter
from risemu.launch.handover import unpack_code
from risemu.launch.process import NodeProcess

_NUDGE_S = 0.5
_ORPHAN_S = 3.0
_ORPHANED = "the launcher died"


def main() -> NoReturn:
    role = cast(Role, sys.argv[1])
    if not (line := sys.stdin.readline()).endswith("\n"):
        sys.exit(1)
    lifeline, answer = _set_pipes_aside()
    progress = logging.getLogger("bbu")  # of a design that takes long
    progress.addHandler(logging.StreamHandler())
    progress.setLevel(logging.INFO)
    try:
        process = _make_process(role, json.loads(line), lifeline)
        threading.Thread(target=_watch_launcher, args=(lifeline, process), daemon=True).start()
        bye = process.serve().bye
        status, reason = str(bye.status), bye.reason
    except (InputError, RunError) as error:
        status, reason = "refused" if isinstance(error, InputError) else "failed", str(error)
    except (OSError, MemoryError) as error:
        status, reason = "failed", f"the {role}: {in_words(error)}"
    try:
        if reason == _ORPHANED and role == "channel_emulator":
            print(f"risemu: {reason}, so the run has stopped", file=sys.stderr)
        print(json.dumps({"status": status, "reason": reason}), file=answer, flush=True)
    finally:  # a search may still be running in its thread, and the launcher may be gone
        if reason == _ORPHANED and os.getpgrp() == os.getpid():
            os.killpg(0, signal.SIGKILL)  # with whatever the user's code has started
        os._exit(0 if status == "done" else 1)


def _set_pipes_aside() -> tuple[int, TextIO]:
    """Leave the user's code an empty standard input, and standard error for all that it prints."""
    lifeline, answer = os.dup(0), os.fdopen(os.dup(1), "w", encoding="utf-8")
    with Path(os.devnull).open("rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    return lifeline, answer


def _make_process(role: Role, orders: dict[str, Any], lifeline: int) -> NodeProcess:
    scenario = from_keys(orders["scenario"] | unpack_code(orders["code"]))
    listener = None if orders["listener"] is None else socket.socket(fileno=orders["listener"])
    recording = role == "channel_emulator"
    writer = RunWriter(scenario, Path(orders["folder"]), claimed=True) if recording else None
    pcap = None if orders["pcap"] is None else Path(orders["pcap"])
    return NodeProcess(role, scenario, listener, writer, pcap, lifeline)


def _watch_launcher(lifeline: int, process: NodeProcess) -> None:
    while os.read(lifeline, 1):
        pass
    process.stop("failed", _ORPHANED)
    time.sleep(_NUDGE_S)
    if signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        os.kill(os.getpid(), signal.SIGTERM)  # gets the main thread out of the user's code
    time.sleep(_ORPHAN_S)
    os._exit(1)


if __name__ == "__main__":
    main()
