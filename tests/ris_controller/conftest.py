import pytest

from ris_controller.board.emulated import EmulatedBoard, Firmware


class Plug:
    """A port whose name lasts while boards come and go, like one under /dev/serial/by-id."""

    def __init__(self, link):
        self.port, self._link, self._board = str(link), link, None

    def insert(self):
        self._board = EmulatedBoard(Firmware(boot_s=0.05))
        self._link.symlink_to(self._board.port)
        return self._board

    def pull(self):
        if self._board is not None:
            self._link.unlink()  # first, since the pseudo-terminal's number may be given out again
            self._board.close()
        self._board = None


@pytest.fixture
def plug(tmp_path):
    made = Plug(tmp_path / "ttyRIS")
    yield made
    made.pull()
