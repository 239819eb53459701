"""A channel file as a source."""

from functools import cached_property

from channel_emulator.channels.source import ChannelSource
from channel_emulator.files.draws import FileDraws
from riscore.arrays import RealArray
from riscore.radio.signal import Channels
from riscore.scenario import Scenario


class FileSource(ChannelSource):
    def __init__(self, scenario: Scenario, frequencies_hz: RealArray | None = None) -> None:
        super().__init__(scenario, frequencies_hz)
        self.independent = scenario.channel.independent or None  # it may hold a walk

    def draw(self, index: int) -> Channels:
        return self._draws.draw(index)

    @cached_property
    def _draws(self) -> FileDraws:
        return FileDraws(self.scenario)


open_source = FileSource
