"""Run folders: the only code that writes or reads one.

Tables grow a frame at a time, so a folder is readable whenever its run stops.
"""

from risemu.folder.run import Run, open_run

__all__ = ["Run", "open_run"]
