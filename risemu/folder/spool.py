"""A run's arrays. A zip file cannot be read while it grows, so they start as fixed-size records."""

import struct
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from riscore.scenario import Scenario
from risemu.folder.layout import ARRAYS, DESIGN_ARRAYS, DESIGN_SPOOL, SPOOL
from risemu.folder.saving import replacing
from risemu.folder.tables.tally import Tally

_CHUNK_BYTES = 2**20


@dataclass(frozen=True)
class Spool:
    """A file of records that begin with a `frame`, in rising order, and the archive it becomes."""

    file: Path
    archive: Path
    record: np.dtype[np.void]

    def encode(self, frames: tuple[int, ...], arrays: Mapping[str, NDArray[Any]]) -> bytes:
        """One record, from the numbers that it begins with and its arrays by name."""
        parts = [np.ascontiguousarray(arrays[name], kind).data for name, kind in self._arrays]
        content = b"".join([struct.pack("<" + "q" * len(frames), *frames), *parts])
        assert len(content) == self.record.itemsize
        return content

    @cached_property
    def _arrays(self) -> list[tuple[str, np.dtype[Any]]]:
        record = self.record
        return [(name, record[name].base) for name in record.names or () if record[name].shape]

    def count(self, last_frame: int) -> int:
        """The whole records up to this frame's."""
        count, size = self.file.stat().st_size // self.record.itemsize, self.record.itemsize
        while count and np.fromfile(self.file, "<i8", 1, offset=(count - 1) * size)[0] > last_frame:
            count -= 1
        return count

    def pack(self, last_frame: int) -> None:
        """Write the archive from the records up to this frame's, a little at a time."""
        count = self.count(last_frame)
        chunk = max(1, _CHUNK_BYTES // self.record.itemsize)
        with replacing(self.archive) as stream, zipfile.ZipFile(stream, "w") as archive:
            for name in self.record.names or ():
                field = self.record[name]
                shape = (count, *field.shape)
                header = {"descr": field.base.str, "fortran_order": False, "shape": shape}
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array_header_1_0(member, header)
                    for start in range(0, count, chunk):
                        member.write(self._field(name, start, min(chunk, count - start)).tobytes())

    def _field(self, name: str, start: int, count: int) -> NDArray[Any]:
        offset = start * self.record.itemsize
        if count > 1:
            return np.fromfile(self.file, self.record, count, offset=offset)[name]
        fields: Any = self.record.fields
        field, place = fields[name]
        return np.fromfile(self.file, field, 1, offset=offset + place)


def frame_spool(folder: Path, scenario: Scenario) -> Spool:
    return Spool(folder / SPOOL, folder / ARRAYS, record_type(scenario))


def design_spool(folder: Path, scenario: Scenario) -> Spool:
    """The true channel is left out where the BBU's CSI is the same."""
    applied = record_type(scenario)
    fields = [(name, applied[name]) for name in ("frame", "H", "G", "D", "W", "theta")]
    fields.insert(1, ("csi_frame", applied["frame"]))
    csi = scenario.csi
    if csi.measured or csi.prediction or csi.delay_s or csi.error_db is not None:
        fields += [(f"true_{name}", applied[name]) for name in "HGD"]
    return Spool(folder / DESIGN_SPOOL, folder / DESIGN_ARRAYS, np.dtype(fields))


def spools(folder: Path, scenario: Scenario, tally: Tally) -> list[tuple[Spool, int]]:
    """Both spools, each with the frame of its last record that belongs to a finished frame."""
    return [
        (frame_spool(folder, scenario), tally.last_frame),
        (design_spool(folder, scenario), tally.last_design),
    ]


def record_type(scenario: Scenario) -> np.dtype[np.void]:
    """What arrays.npz holds of one frame."""
    M, K, N = scenario.bs.antennas, scenario.ue.count, scenario.ris.elements
    shapes: dict[str, tuple[int, ...]] = {"H": (N, M), "G": (K, N), "D": (K, M), "W": (M, K)}
    by_block = []
    if not (carrier := scenario.carrier).flat:
        shapes = {n: (carrier.bands if n == "W" else carrier.blocks, *s) for n, s in shapes.items()}
        by_block = [("sinr_db_by_block", "<f8", (carrier.blocks, K))]
    matrices = [(name, "<c16", shape) for name, shape in (shapes | {"theta": (N,)}).items()]
    return np.dtype([("frame", "<i8"), *matrices, *by_block])
