"""arrays.npz, spooled as fixed-size records because a zip file cannot be read while it grows."""

import zipfile
from pathlib import Path

import numpy as np

from riscore.scenario import Scenario
from risemu.folder.layout import ARRAYS, SPOOL, replacing

_CHUNK_BYTES = 2**20


def record_type(scenario: Scenario) -> np.dtype[np.void]:
    M, K, N = scenario.bs.antennas, scenario.ue.count, scenario.ris.elements
    shapes: dict[str, tuple[int, ...]] = {"H": (N, M), "G": (K, N), "D": (K, M), "W": (M, K)}
    if not (carrier := scenario.carrier).flat:
        shapes = {n: (carrier.bands if n == "W" else carrier.blocks, *s) for n, s in shapes.items()}
    shapes["theta"] = (N,)
    return np.dtype([("frame", "<i8"), *((name, "<c16", shape) for name, shape in shapes.items())])


def write_arrays(folder: Path, scenario: Scenario, frames: int) -> None:
    """Write arrays.npz from the spool's first `frames` records, if there is a spool."""
    spool, record = folder / SPOOL, record_type(scenario)
    if not spool.exists():
        return
    frames = min(frames, spool.stat().st_size // record.itemsize)
    chunk = max(1, _CHUNK_BYTES // record.itemsize)
    with replacing(folder / ARRAYS) as stream, zipfile.ZipFile(stream, "w") as archive:
        for name in record.names or ():
            field = record[name]
            header = {
                "descr": field.base.str,
                "fortran_order": False,
                "shape": (frames, *field.shape),
            }
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array_header_1_0(member, header)
                for start in range(0, frames, chunk):
                    count, offset = min(chunk, frames - start), start * record.itemsize
                    member.write(np.fromfile(spool, record, count, offset=offset)[name].tobytes())


def seal_arrays(folder: Path, scenario: Scenario, frames: int) -> None:
    """Turn the spool into arrays.npz."""
    write_arrays(folder, scenario, frames)
    (folder / SPOOL).unlink(missing_ok=True)
