"""A channel file, checked in full, as a source of draws."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from channel_emulator.files.formats.storage import StoredArray, load_array, open_file
from channel_emulator.files.formats.variables import MAX_CHANNEL_BYTES, Contents, Numbers
from channel_emulator.files.layout import Axis, Matrices, choose_layout
from channel_emulator.files.naming import choose_variables
from riscore.arrays import ComplexArray
from riscore.errors import InputError
from riscore.radio.signal import Channels
from riscore.scenario import Scenario


class FileDraws:
    """The draws of `channel.file`. Raises InputError unless every one of them can be used."""

    def __init__(self, scenario: Scenario) -> None:
        self._channel = channel = scenario.channel
        assert channel.file is not None, "the scenario has a channel file"
        with naming_the_file(scenario):
            self.file = open_file(channel.file)
            variables = choose_variables(self.file.contents, channel)
            if (size := sum(v.size_bytes for v in variables.values())) > MAX_CHANNEL_BYTES:
                raise InputError(
                    f"{', '.join(variables)} unpack to {size} bytes, and the limit is "
                    f"{MAX_CHANNEL_BYTES / 2**30:g} GiB: save fewer draws, or in single precision"
                )
            shapes = {name: variable.shape for name, variable in variables.items()}
            self.layout = choose_layout(shapes, scenario, _axis_of_a_run(self.file.contents))
            self.arrays: dict[str, StoredArray] = {
                name: load_array(name, variable) for name, variable in variables.items()
            }

    def draw(self, index: int) -> Channels:
        """H (N, M), G (K, N) and D (K, M) of one draw, as new arrays."""
        if self._channel.repeat:
            index %= self.layout.draws
        if not 0 <= index < self.layout.draws:
            raise InputError(
                f"channel.file {self._channel.file} has no draw {index}: it holds {self.layout}"
            )
        H, G, *direct = (self._matrix(part, index) for part in self.layout.parts)
        return Channels(H, G, direct[0] if direct else np.zeros((len(G), H.shape[1]), complex))

    def _matrix(self, part: Matrices, index: int) -> ComplexArray:
        values = self.arrays[part.name].values
        if part.draws is not None:
            values = values[index] if self.layout.axis == "first" else values[..., index]
        values = values.reshape(part.stored)
        matrix = np.array(values.T if part.transposed else values, np.complex128, order="C")
        return matrix.conj() if part.name in self._channel.conjugate else matrix


@contextmanager
def naming_the_file(scenario: Scenario) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"channel.file {scenario.channel.file}: {error}") from None


def _axis_of_a_run(contents: Contents) -> Axis | None:
    """Where the frames are, if this is a run's arrays.npz or a run exported as .mat."""
    frame = contents.get("frame")
    if not ({"W", "theta"} <= contents.keys() and isinstance(frame, Numbers)):
        return None
    if len(frame.shape) == 1:
        return "first"
    return "last" if "scenario" in contents else None
