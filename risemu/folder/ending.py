"""A run that did not end by itself: whether it still goes on, and saving its arrays."""

import logging
import os
from pathlib import Path

from riscore.scenario import Scenario
from risemu.folder.layout import ARRAYS, SPOOL
from risemu.folder.spool import write_arrays
from risemu.folder.summary import Summary

log = logging.getLogger(__name__)


def is_going_on(summary: Summary) -> bool:
    """Whether the process that writes the folder is alive on this machine."""
    pid = summary["pids"].get("channel_emulator")
    if summary["status"] != "running" or type(pid) is not int or pid <= 0 or os.name != "posix":
        return False
    try:
        if Path("/proc/self/cmdline").exists():  # It also tells a zombie, and a reused number.
            return b"risemu" in Path(f"/proc/{pid}/cmdline").read_bytes()
        os.kill(pid, 0)
    except (OSError, OverflowError):
        return False
    return True


def rescue_arrays(scenario: Scenario, summary: Summary) -> None:
    """Make the arrays.npz that a stopped run still lacks, if the folder takes it.

    The spool stays, since the run may be going on at another host, or may yet be rejoined.
    """
    spool, arrays = summary.folder / SPOOL, summary.folder / ARRAYS
    if not (summary["frames"] and spool.exists()) or is_going_on(summary):
        return
    try:
        if not arrays.exists() or arrays.stat().st_mtime_ns < spool.stat().st_mtime_ns:
            write_arrays(summary.folder, scenario, summary["frames"])
            log.info("Made %s from the finished frames in %s", arrays, SPOOL)
    except OSError as error:
        log.warning("cannot make %s from %s: %s", arrays, SPOOL, error.strerror)
