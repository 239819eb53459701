"""What was done to a run while it went on, written to its scenario.toml so that it replays."""

import logging
import re
from pathlib import Path

from riscore.scenario.changes import MAX_CHANGES, Change
from riscore.scenario.loading import MAX_SCENARIO_BYTES
from riscore.scenario.settings.timing import MAX_FRAMES
from riscore.scenario.writing import change_to_toml
from risemu.folder.layout import SCENARIO
from risemu.folder.saving import replacing

_FEEDBACK_SHARE = 0.9
"""Of what a scenario may hold. The rest is kept for changes of settings."""

log = logging.getLogger(__name__)


class ChangeLog:
    """It never writes more than a scenario may hold, so the folder can always be opened."""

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
            with replacing(self._file) as stream:
                stream.write(text)
