"""Reading a file's start, hashing it and appending to it, without holding all of it."""

import hashlib
import os
from pathlib import Path


def read_head(file: Path, size: int) -> bytes:
    with file.open("rb") as stream:
        return stream.read(size)


def file_sha256(file: Path) -> str:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def write_all(descriptor: int, content: bytes) -> None:
    while content:  # a filling disk takes part of a write before it refuses one
        content = content[os.write(descriptor, content) :]
