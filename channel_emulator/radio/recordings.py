"""Ports that are files: SigMF recordings and archives, and raw cf32. All of them stream."""

import json
import math
import os
import shutil
import stat
import tarfile
import warnings
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import sigmf
from jsonschema import ValidationError
from sigmf.error import SigMFError
from sigmf.sigmffile import dtype_info, get_dataset_filename_from_metadata

from channel_emulator.radio.ports import Annotation, Input, Output, Samples
from riscore.errors import InputError, RunError, in_words, refusing

META, DATA, ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf"
MAX_META_BYTES = 2**28
_END = b"\n  ]\n}\n"


@dataclass(frozen=True)
class Recording:
    """Where a recording's samples lie, and how they are stored."""

    file: Path
    offset: int
    """In bytes."""
    component: np.dtype[Any]
    """The type of a real or an imaginary part."""
    channels: int
    length: int
    """Samples in each channel."""
    rate_hz: float | None


def open_recording(file: Path, key: str) -> Recording:
    """Read what describes a recording, and none of its samples. `key` is named if that fails."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return _describe(file)
    except (OSError, tarfile.TarError, SigMFError, ValueError) as error:
        cause = in_words(error).removeprefix(f"{file}: ")
    except ValidationError as error:
        cause = f"its metadata is not valid SigMF: {error.message[:200]}"
    except (LookupError, TypeError, AttributeError, RecursionError):
        cause = "its metadata is not valid SigMF, and `sigmf_validate` can tell why"
    raise InputError(f"{key} ({file}) cannot be read: {cause}")


def files_of(file: Path) -> list[Path]:
    """The files that a port's path stands for.

    >>> [file.name for file in files_of(Path("ue0.sigmf-meta"))]
    ['ue0.sigmf-meta', 'ue0.sigmf-data']
    """
    pair = file.suffix.lower() in (META, DATA)
    return [file.with_suffix(META), file.with_suffix(DATA)] if pair else [file]


class FileInput(Input):
    """One channel of a recording. Whole numbers are scaled so that their full scale is 1."""

    def __init__(self, name: str, address: str, recording: Recording, channel: int) -> None:
        super().__init__(name, address)
        self._recording, self._channel = recording, channel
        self._stream = recording.file.open("rb")
        self._stream.seek(recording.offset)
        self.available = recording.length

    def take(self, count: int) -> Samples:
        component = self._recording.component
        stored = np.empty((count, self._recording.channels, 2), component)
        if self._stream.readinto(stored.data) < stored.nbytes:
            raise RunError(f"{self} became shorter during the run: leave it alone until the end")
        self.available -= count
        parts = np.ascontiguousarray(stored[:, self._channel], np.float32)
        if component.kind != "f":
            parts /= 2 ** (8 * component.itemsize - 1)
            parts -= component.kind == "u"
        return parts.view(np.complex64).ravel()

    def close(self) -> None:
        self._stream.close()


class FileOutput(Output):
    """Raw cf32."""

    def __init__(self, name: str, address: str, file: Path) -> None:
        super().__init__(name, address)
        self.written = 0
        with self._writing():
            file.parent.mkdir(parents=True, exist_ok=True)
            self._stream = file.open("wb")

    def give(self, samples: Samples) -> None:
        with self._writing():
            self._stream.write(samples.astype("<c8", copy=False).data)
            self._stream.flush()
        self.written += len(samples)

    def close(self) -> None:
        with self._writing():
            self._stream.close()

    def _writing(self) -> AbstractContextManager[None]:
        return refusing(f"{self} cannot be written", RunError)


class SigmfOutput(FileOutput):
    """A recording whose metadata is valid at every moment, so that a killed run leaves one too.

    Annotations are appended in place, since an hour has hundreds of thousands. Each lasts until the
    next. An archive is packed at the end, from a recording in the folder NAME.sigmf.part.
    """

    def __init__(self, name: str, address: str, file: Path, rate_hz: float) -> None:
        self._archive = file if file.suffix.lower() == ARCHIVE else None
        if self._archive:
            file = file.with_name(f"{file.name}.part") / f"{file.stem}{META}"
        self._files = files_of(file)
        super().__init__(name, address, self._files[1])
        self._open: Annotation | None = None
        self._separator = b""
        described = sigmf.SigMFFile(
            global_info={
                "core:datatype": "cf32_le",
                "core:sample_rate": rate_hz,
                "core:recorder": "risemu",
                "core:description": f"radio.{name}",
            }
        )
        described.add_capture(0)
        head = {"global": described.get_global_info(), "captures": described.get_captures()}
        text = json.dumps(head, indent=2).removesuffix("\n}") + ',\n  "annotations": ['
        with self._writing():
            self._files[0].write_bytes(text.encode() + _END)

    def annotate(self, annotation: Annotation) -> None:
        self._conclude(annotation.sample)
        self._open = annotation

    def close(self) -> None:
        super().close()
        self._conclude(self.written)
        if self._archive:
            with self._writing():
                with tarfile.open(self._archive, "w", format=tarfile.PAX_FORMAT) as tar:
                    for file in self._files:
                        tar.add(file, f"{file.stem}/{file.name}")
                shutil.rmtree(self._files[0].parent)

    def _conclude(self, end: int) -> None:
        if self._open is None:
            return
        fields = {
            "core:sample_start": self._open.sample,
            "core:sample_count": end - self._open.sample,
            "core:label": self._open.label,
            "core:comment": self._open.comment,
        }
        with self._writing(), self._files[0].open("r+b") as meta:
            meta.seek(-len(_END), os.SEEK_END)
            meta.write(self._separator + b"\n    " + json.dumps(fields).encode() + _END)
        self._open, self._separator = None, b","


def create_output(name: str, address: str, file: Path, rate_hz: float) -> FileOutput:
    """In the format that the file's name asks for."""
    if file.suffix.lower() in (META, DATA, ARCHIVE):
        return SigmfOutput(name, address, file, rate_hz)
    return FileOutput(name, address, file)


def _describe(file: Path) -> Recording:
    if not stat.S_ISREG(files_of(file)[0].stat().st_mode):
        raise ValueError("it is not a regular file")
    described, data, offset, size = _locate(file)
    datatype = described.get_global_field("core:datatype")
    stored, channels = dtype_info(datatype), described.get_global_field("core:num_channels")
    rate_hz = described.get_global_field("core:sample_rate")
    if not stored["is_complex"]:
        raise ValueError(f"its samples are real ({datatype}): convert them to complex baseband")
    if type(channels) not in (int, float) or channels < 1 or channels % 1:
        raise ValueError("its core:num_channels must be a whole number from 1")
    if rate_hz is not None and not (type(rate_hz) in (int, float) and 0 < rate_hz < math.inf):
        raise ValueError("its core:sample_rate must be a number above 0, without quotes")
    if any(capture.get("core:header_bytes") for capture in described.get_captures()[1:]):
        raise ValueError("it has headers between its samples (core:header_bytes): remove them")
    length, rest = divmod(size, int(channels) * stored["sample_size"])
    if length < 1:
        raise ValueError("it holds no samples")
    if rest:
        raise ValueError(
            f"its {size:,} bytes are no whole number of {datatype} samples: check its type, or "
            f"cut off its last {rest} bytes"
        )
    return Recording(data, offset, stored["component_dtype"], int(channels), length, rate_hz)


def _locate(file: Path) -> tuple[sigmf.SigMFFile, Path, int, int]:
    """The metadata, and the file, offset and size of the samples."""
    if file.suffix.lower() == ARCHIVE:
        with tarfile.open(file, "r:") as tar:
            if (count := sum(name.endswith(META) for name in tar.getnames())) > 1:
                raise ValueError(f"it holds {count} recordings: unpack it, and name one {META}")
        described = sigmf.fromarchive(str(file), skip_checksum=True)
        return described, file, described.data_offset, described.data_size_bytes
    if file.suffix.lower() not in (META, DATA):
        raw = sigmf.SigMFFile(global_info={"core:datatype": "cf32_le"})
        return raw, file, 0, file.stat().st_size
    meta, expected = files_of(file)
    if meta.stat().st_size > MAX_META_BYTES:
        raise ValueError(f"its metadata is over {MAX_META_BYTES >> 20} MiB: drop annotations")
    try:
        metadata = json.loads(meta.read_bytes())
    except ValueError as error:
        raise ValueError(f"{meta.name} is not JSON in UTF-8 ({error})") from None
    if (data := get_dataset_filename_from_metadata(meta, metadata)) is None:
        raise ValueError(f"its samples are missing: put {expected.name} beside it")
    described = sigmf.SigMFFile(metadata)
    header = sum(capture.get("core:header_bytes", 0) for capture in described.get_captures()[:1])
    trailer = described.get_global_field("core:trailing_bytes", 0)
    return described, data, header, data.stat().st_size - header - trailer
