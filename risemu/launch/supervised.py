"""A node as the launcher starts it: ``python -m risemu.launch.supervised ROLE``.

Its orders come as one line of JSON on standard input, and the end of that input means that the
launcher has died. How the run ended goes back as one line of JSON on standard output.
"""

import contextlib
import json
import os
import socket
import sys
import threading
import time
from pathlib import Path
from typing import Any, NoReturn, cast

from riscore.errors import InputError, RunError
from riscore.runtime.loop import Loop
from riscore.scenario.model import from_keys
from riscore.wire.messages import Role
from risemu.folder.keeper import Keeper
from risemu.launch.handover import unpack_code
from risemu.launch.process import NodeProcess

_ORPHAN_S = 3.5
_ORPHANED = "the launcher died"


def main() -> NoReturn:
    role = cast(Role, sys.argv[1])
    if not (line := sys.stdin.readline()).endswith("\n"):
        sys.exit(1)
    loops: list[Loop] = []
    orphaned = threading.Event()
    threading.Thread(target=_watch_launcher, args=(loops, orphaned), daemon=True).start()
    try:
        process = _make_process(role, json.loads(line))
        loops.append(process.loop)
        if orphaned.is_set():
            process.loop.stop("failed", _ORPHANED)
        bye = process.serve().bye
        status, reason = str(bye.status), bye.reason
    except (InputError, RunError) as error:
        status, reason = "refused" if isinstance(error, InputError) else "failed", str(error)
    with contextlib.suppress(OSError):
        if reason == _ORPHANED and role == "channel_emulator":
            print(f"risemu: {reason}, so the run has stopped", file=sys.stderr, flush=True)
        print(json.dumps({"status": status, "reason": reason}), flush=True)
    os._exit(0 if status == "done" else 1)  # a search may still be running in its thread


def _make_process(role: Role, orders: dict[str, Any]) -> NodeProcess:
    scenario = from_keys(orders["scenario"] | unpack_code(orders["code"]))
    listener = None if orders["listener"] is None else socket.socket(fileno=orders["listener"])
    recording = role == "channel_emulator"
    keeper = Keeper(scenario, Path(orders["folder"]), claimed=True) if recording else None
    pcap = None if orders["pcap"] is None else Path(orders["pcap"])
    return NodeProcess(role, scenario, listener, keeper, pcap)


def _watch_launcher(loops: list[Loop], orphaned: threading.Event) -> None:
    while os.read(sys.stdin.fileno(), 1):
        pass
    orphaned.set()
    for loop in loops:
        loop.stop("failed", _ORPHANED)
    time.sleep(_ORPHAN_S)
    os._exit(1)


if __name__ == "__main__":
    main()
