"""The run folder of a channel emulator's process, which may start a run or rejoin one."""

import logging
import os
import re
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from channel_emulator.results import FrameResult
from riscore.errors import InputError
from riscore.runtime.node import Order
from riscore.scenario import Scenario
from riscore.scenario.changes import MAX_CHANGES, Change
from riscore.scenario.loading import MAX_SCENARIO_BYTES
from riscore.scenario.settings.timing import MAX_FRAMES
from riscore.scenario.writing import change_to_toml
from risemu.folder.claiming import check_free, claim
from risemu.folder.growth import DiskWatch
from risemu.folder.layout import CONTROL_PORT, MARKER, SCENARIO, default_folder
from risemu.folder.lock import Lock
from risemu.folder.recorder import Recorder
from risemu.folder.saving import write_file, writing
from risemu.folder.summary import Summary, stored_summary

_FEEDBACK_SHARE = 0.9
"""Of what a scenario may hold. The rest is kept for changes of settings."""
_DISK_FULL = "the disk was nearly full, so the run was stopped"

log = logging.getLogger(__name__)


class RunWriter:
    """Opens the folder when the clock starts: only then is it known which run this is.

    A folder that is `claimed` was started by the launcher, which holds its lock.
    """

    def __init__(
        self,
        scenario: Scenario,
        out: Path | None,
        *,
        overwrite: bool = False,
        claimed: bool = False,
    ) -> None:
        self._scenario, self.folder = scenario, out
        self._overwrite, self._claimed = overwrite, claimed
        self._facts: dict[str, Any] = {"pids": {"channel_emulator": os.getpid()}, "code": {}}
        self._held = ExitStack()
        self.recorder: Recorder | None = None
        self.on_claim: Callable[[Path], None] = lambda folder: None
        """Called with the folder, once this process has taken it."""
        self.stop_run: Callable[[], object] | None = None
        """Ends the run as done. With it, a run without an end stops before the disk is full."""
        self._disk: DiskWatch | None = None
        self._reason = ""
        if out is not None and not claimed:
            with writing(out):
                check_free(out, scenario, overwrite or self._killed_run(out) is not None)

    def begin(self, run: str, resumed: bool) -> None:
        folder = self.folder = self.folder or default_folder(run)
        with writing(folder), ExitStack() as held:
            if not self._claimed:
                self._take(folder, run, resumed, held)
                self.on_claim(folder)
            if isinstance(code := stored_summary(folder).get("code"), dict):
                self._facts["code"] = code | self._facts["code"]
            self.recorder = Recorder(folder, self._scenario, self._facts)
            self._changes = ChangeLog(folder)
            if self._scenario.run.endless:
                self._disk = DiskWatch(folder, self._scenario)
            self._held = held.pop_all()

    def met(self, name: str, pid: int | None, code: Mapping[str, str]) -> None:
        self._facts["pids"][name] = pid
        self._facts["code"].update(code)

    def watch(self, radio: Any) -> None:
        assert self.recorder is not None
        self.recorder.radio = radio

    def changed(self, frame: int, order: Order) -> None:
        assert self.recorder is not None
        with writing(self.recorder.folder):
            if order.stop:
                self._facts["frames_planned"] = frame
                self._changes.end_at(frame)
                return
            heard = order.feedback_sinr_db
            change = Change(frame, dict(order.set or {}), None if heard is None else tuple(heard))
            self.recorder.follow(change)
            self._changes.add(change)

    def record(self, result: FrameResult) -> None:
        assert self.recorder is not None
        with writing(self.recorder.folder):
            self.recorder.record(result)
        if self._disk and self.stop_run and self._disk.is_nearly_full():
            log.warning("the disk of %s is nearly full, so the run stops", self.folder)
            self._disk, self._reason = None, _DISK_FULL
            self.stop_run()

    def close(self, status: str, reason: str) -> Summary | None:
        """Returns None if no folder was ever made."""
        if self.recorder is None and self._claimed:
            self.begin("", resumed=False)
        if self.recorder is None:
            return None
        with self._held, writing(folder := self.recorder.folder):
            for name in MARKER, CONTROL_PORT:
                (folder / name).unlink(missing_ok=True)
            return self.recorder.close(status, reason or self._reason)

    def _killed_run(self, folder: Path) -> str | None:
        """The run that a restarted channel emulator would expect to rejoin in this folder."""
        marker = folder / MARKER
        if not (self._scenario.clock.realtime and marker.is_file()):
            return None
        run = marker.read_text("ascii", errors="replace")
        return run if re.fullmatch("[0-9A-Za-z-]{1,64}", run) else None

    def _take(self, folder: Path, run: str, resumed: bool, held: ExitStack) -> None:
        """A restart repeats its command. Its --overwrite was not meant for the killed run."""
        killed = self._killed_run(folder)
        if resumed and killed == run:
            held.enter_context(Lock(folder))
            return
        if killed and not self._overwrite:
            raise InputError(
                f"{folder} already holds results of a killed run, which cannot go on since its "
                "BBU has gone too: choose another --out, or --overwrite to move them aside"
            )
        held.enter_context(claim(folder, self._scenario, self._overwrite, aside=killed))
        if killed:
            log.warning("a new run begins, and the killed one has moved to %s", folder / killed)
        write_file(folder / MARKER, run.encode())


class ChangeLog:
    """What was done to a run while it went on, added to its scenario.toml so that it replays.

    It never writes more than a scenario may hold, so the folder can always be opened.
    """

    def __init__(self, folder: Path) -> None:
        self._file = folder / SCENARIO
        text = self._file.read_bytes()
        self._count, self._bytes = text.count(b"\n[[changes]]"), len(text)
        self._unrecorded: set[str] = set()

    def add(self, change: Change) -> None:
        text = change_to_toml(change).encode(errors="replace")
        kind, share = ("changes", 1.0) if change.set else ("feedback", _FEEDBACK_SHARE)
        if (
            max((self._count + 1) / MAX_CHANGES, (self._bytes + len(text)) / MAX_SCENARIO_BYTES)
            < share
        ):
            with self._file.open("ab") as stream:
                stream.write(text)
            self._count, self._bytes = self._count + 1, self._bytes + len(text)
        elif kind not in self._unrecorded:
            self._unrecorded.add(kind)
            message = "%s has no room for more %s, so it repeats the run only up to frame %d"
            log.warning(message, self._file, kind, change.frame)

    def end_at(self, frames: int) -> None:
        """The run was stopped, and ends as one of this length would."""
        if 1 <= frames <= MAX_FRAMES:
            line = b"frames = %d" % frames
            text = re.sub(rb"(?m)^frames = .*$", line, self._file.read_bytes(), count=1)
            write_file(self._file, text)
