"""The run folder of a channel emulator's process, which may start a run or rejoin one."""

import os
from collections.abc import Mapping
from pathlib import Path

from channel_emulator.results import FrameResult
from riscore.scenario import Scenario
from riscore.wire.messages import Role
from risemu.folder import layout
from risemu.folder.recorder import Recorder, writing
from risemu.folder.summary import Summary


class Keeper:
    """Opens the folder when the clock starts: only then is it known which run this is."""

    def __init__(
        self,
        scenario: Scenario,
        out: Path | None,
        *,
        overwrite: bool = False,
        claimed: bool = False,
    ) -> None:
        if out is not None and not (claimed or overwrite):
            may_be_ours = scenario.clock.realtime and (out / layout.MARKER).exists()
            if not may_be_ours:
                layout.check_unused(out)
        self._scenario, self._folder = scenario, out
        self._overwrite, self._claimed = overwrite, claimed
        self._pids: dict[Role, int | None] = {"channel_emulator": os.getpid()}
        self._recorder: Recorder | None = None

    def begin(self, run: str, resumed: bool) -> None:
        folder = self._folder = self._folder or layout.default_folder(run)
        marker = folder / layout.MARKER
        with writing(folder):
            rejoining = resumed and marker.exists() and marker.read_bytes() == run.encode()
            if not (rejoining or self._claimed):
                layout.claim(folder, self._scenario, self._overwrite)
                marker.write_text(run)
        self._recorder = Recorder(folder, self._scenario, self._pids)

    def met(self, role: Role, pid: int | None, code: Mapping[str, str]) -> None:
        self._pids[role] = pid

    def record(self, result: FrameResult) -> None:
        assert self._recorder is not None
        self._recorder.record(result)

    def close(self, status: str, reason: str) -> Summary | None:
        """Returns None if no folder was ever made."""
        if self._recorder is None and self._claimed:
            self.begin("", resumed=False)
        if self._recorder is None or self._folder is None:
            return None
        (self._folder / layout.MARKER).unlink(missing_ok=True)
        return self._recorder.close(status, reason)
