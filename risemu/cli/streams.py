"""Standard output and error that cannot fail a command midway, in any locale."""

import codecs
import io
import os
import select
import sys
import unicodedata
from typing import Any, TextIO

_IN_ASCII = dict(zip("×·−–—‘’“”µμ█≈", "x*---''\"\"uu#~", strict=True))
_IN_ASCII |= {"±": "+/-", "≤": "<=", "≥": ">=", "→": "->", "°": " deg", "²": "^2", "√": "sqrt "}


class _Outlet(io.RawIOBase):
    """After a failed write it keeps the error and drops the rest, so that the work is saved."""

    def __init__(self, descriptor: int) -> None:
        self.descriptor = descriptor
        self.error: OSError | None = None

    def write(self, data: Any) -> int:
        while self.error is None:
            try:
                return os.write(self.descriptor, data)
            except BlockingIOError:  # another program has left the terminal non-blocking
                select.select([], [self.descriptor], [])
            except OSError as error:
                self.error = error
        return len(data)

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        return self.descriptor

    def isatty(self) -> bool:
        return os.isatty(self.descriptor)


_outlet = _Outlet(1)
_results: TextIO | None = None


def take_over() -> None:
    """Replace `sys.stdout` and `sys.stderr`, for the life of the process."""
    global _results
    codecs.register_error(__name__, _spell_out)
    _results = sys.stdout = _text(_outlet, sys.stdout)
    sys.stderr = _text(_Outlet(2), sys.stderr)


def are_taken_over() -> bool:
    return _results is not None


def reserve_stdout() -> None:
    """Send to standard error all that is not written to `results()`, even by C code or a child."""
    if sys.stdout is _results:
        results().flush()
        _outlet.descriptor = os.dup(1)
        os.dup2(2, 1)
        sys.stdout = sys.stderr


def results() -> TextIO:
    return _results or sys.stdout


def finish() -> OSError | None:
    """Write what is pending. Returns the error, if standard output did not take everything."""
    results().flush()
    sys.stderr.flush()
    return _outlet.error


def _text(outlet: _Outlet, original: TextIO | None) -> TextIO:
    encoding = original.encoding if original else "utf-8"
    return io.TextIOWrapper(io.BufferedWriter(outlet), encoding, __name__, line_buffering=True)


def _spell_out(error: UnicodeError) -> tuple[bytes, int]:
    assert isinstance(error, UnicodeEncodeError)
    return b"".join(map(_spelling, error.object[error.start : error.end])), error.end


def _spelling(character: str) -> bytes:
    if "\udc80" <= character <= "\udcff":  # a byte of a file's name, which goes back as it came
        return character.encode("ascii", "surrogateescape")
    if (name := unicodedata.name(character, "")).startswith("GREEK") and character not in _IN_ASCII:
        letter = name.split()[-1].replace("LAMDA", "LAMBDA")
        return (letter.title() if character.isupper() else letter.lower()).encode()
    plain = _IN_ASCII.get(character) or unicodedata.normalize("NFKD", character)
    return plain.encode("ascii", "ignore") or b"?"
