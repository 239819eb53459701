"""Channel files, checked in full, as a source of draws."""

from functools import cached_property

import numpy as np

from channel_emulator.files.formats.storage import load_array, mean_gain, open_file
from channel_emulator.files.inference import LayoutInference
from channel_emulator.files.layout import LinkLayout
from channel_emulator.files.naming import naming_its_file
from riscore.arrays import ComplexArray, IntArray
from riscore.errors import InputError, naming
from riscore.radio.signal import Channels
from riscore.scenario import Scenario


class Gains:
    """One link's numbers, in the file's own precision until they are drawn."""

    def __init__(self, link: LinkLayout, conjugated: bool) -> None:
        self.link, self.conjugated, variable = link, conjugated, link.variable
        self._parts = []
        """The gains, or their real and imaginary parts, with the axes d, f, rows and columns."""
        named = zip(variable.source.places, variable.names, variable.arrays, strict=True)
        for place, name, array in named:
            with naming_its_file(place):
                self._parts += list(link.arranged(load_array(name, array)))
        self.complex = len(self._parts) == 2 or self._parts[0].dtype.kind == "c"

    @cached_property
    def mean_gain(self) -> float:
        return sum(map(mean_gain, self._parts))

    def matrices(self, draw: int) -> ComplexArray:
        """A new array, with a first axis over the blocks, or of length 1 if it has no such axis."""
        first, *imaginary = (part[draw if len(part) > 1 else 0] for part in self._parts)
        matrices = np.array(first, np.complex128, order="C")
        if imaginary:
            matrices += 1j * imaginary[0]
        return matrices.conj() if self.conjugated else matrices

    def empty_rows(self) -> IntArray:
        """For each row, the number of draws in which it is all zero."""
        used = np.any([part.any(axis=(1, 3)) for part in self._parts], axis=0)
        counts: IntArray = (~used).sum(axis=0)
        return counts


class FileDraws:
    """The draws of `channel.file`. Raises InputError unless every one of them can be used.

    >>> np.savez("tones.npz", H=np.ones((16, 2, 51)), G=np.ones((16, 51)))
    >>> keys = {"channel.bs_to_ris": "tones.npz:H[n,m,f]", "channel.ris_to_ue": "G[n,f]"}
    >>> FileDraws(Scenario().with_overrides(keys)).draw(0).G.shape
    (51, 1, 16)
    """

    def __init__(self, scenario: Scenario) -> None:
        self._channel = channel = scenario.channel
        assert channel.file is not None, "the scenario has a channel file"
        with naming(f"channel.file {channel.file}"):
            self.file = open_file(channel.file)
            self.layout, self.rivals = LayoutInference(scenario, self.file.contents).choose()
            self.gains = [
                Gains(link, link.variable.is_listed(channel.conjugate, link.role))
                for link in self.layout.links
            ]

    def draw(self, index: int) -> Channels:
        """One draw as new arrays, with a first axis over the file's blocks, or of length 1."""
        index += self._channel.first_draw
        if self._channel.repeat:
            index %= self.layout.draws
        if not 0 <= index < self.layout.draws:
            raise InputError(
                f"channel.file {self._channel.file} has no draw {index}: it holds {self.layout}"
            )
        H, G, *direct = (gains.matrices(index) for gains in self.gains)
        D = direct[0] if direct else np.zeros((1, G.shape[1], H.shape[2]), np.complex128)
        return Channels(H, G, D).on_blocks(self.layout.blocks or 1)
