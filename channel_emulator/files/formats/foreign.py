"""Files that are not read. Each is named for what it is, with the way to convert it."""

import json
import re
import shlex
from pathlib import Path

from riscore.errors import InputError

_BY_START = {
    b"\x80": "it looks like pickled objects, which are never loaded: use numpy.savez",
    b"# Created by Octave": "it is in Octave's text format: save it with -v7",
    b"version https://git-lfs": "it is a Git LFS pointer: fetch the data with git lfs pull",
    b"MATLAB": "it is damaged: its header is cut short or altered",
}
_OLD_PYTORCH = b"\x8a\x0a\x6c\xfc\x9c\x46\xf9\x20\x6a\xa8\x50\x19"
"""The number that PyTorch pickled first, before it took to zip archives."""
_FROM_PYTORCH = (
    "import sys, numpy, torch; d = torch.load(sys.argv[1], 'cpu', weights_only=True); "
    "d = [d] if torch.is_tensor(d) else d; d = d if isinstance(d, dict) else dict(enumerate(d)); "
    "numpy.savez(sys.argv[2], **{str(k): v.numpy(force=True) for k, v in d.items() "
    "if torch.is_tensor(v)})"
)
_FROM_TEXT = (
    "import sys, numpy; numpy.save(sys.argv[2], numpy.loadtxt(sys.argv[1], complex, ndmin=2, "
    "delimiter={delimiter!r}, skiprows={skipped}, encoding={encoding!r}, quotechar=chr(34), "
    "converters=lambda s: complex(s.replace(' ', '').replace('i', 'j').replace(',', '.'))))"
)
_ROW_OF_NUMBERS = re.compile(r"""(?=.*\d)[-+.,;()"\deEij \t]+""")


def refusal(path: Path, head: bytes) -> InputError:
    """`head` is the file's first bytes."""
    if head.startswith(b"\x80") and _OLD_PYTORCH in head[:32]:
        return pytorch_refusal(path)
    hints = (hint for start, hint in _BY_START.items() if head.startswith(start))
    unknown = "it is damaged, or is no .npz, .npy or HDF5 file, nor a .mat file of -v6 or later"
    return InputError(
        next(hints, "") or _as_a_table(path, head) or unknown if head else "it is empty"
    )


def pytorch_refusal(path: Path) -> InputError:
    return InputError(
        "it is a PyTorch file, which is never loaded, as unpickling can run code. Convert it with\n"
        + _command(_FROM_PYTORCH, path, ".npz")
    )


def _as_a_table(path: Path, head: bytes) -> str | None:
    encoding: str = json.detect_encoding(head)
    lines = head.decode(encoding, "replace").splitlines()
    rows = [number for number, line in enumerate(lines) if _ROW_OF_NUMBERS.fullmatch(line)]
    if 2 * len(rows) < len(lines) or not rows:
        return None
    delimiter = next((mark for mark in ";\t," if mark in lines[rows[0]]), None)
    encoding = "latin-1" if encoding == "utf-8" else encoding  # which passes over any title
    program = _FROM_TEXT.format(delimiter=delimiter, skipped=rows[0], encoding=encoding)
    return (
        "it is a text table, which holds one link at most. Convert each link's table, and name "
        "the new files in channel.bs_to_ris and channel.ris_to_ue. This one is converted with\n"
        + _command(program, path, ".npy")
    )


def _command(program: str, path: Path, suffix: str) -> str:
    converted = path.with_name((path.name if path.suffix == suffix else path.stem) + suffix)
    return f'python -c "{program}" {shlex.join(map(str, (path, converted)))}'
