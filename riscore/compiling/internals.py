"""Numba's cache of machine code, changed so that a fault in it costs a compilation and no more.

This builds on Numba's private classes, which is why pyproject.toml bounds its version.
"""

import logging
import pickle
import zlib
from contextlib import suppress
from typing import Any

from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

log = logging.getLogger(__name__)


def keep_on_disk(dispatcher: Any) -> None:
    """What `cache=True` does. With no folder to write to, each process compiles for itself."""
    with suppress(RuntimeError):
        cache: Any = FunctionCache(dispatcher.py_func)
        cache._cache_file = _CheckedFiles(cache._cache_file)
        cache._guard_against_spurious_io_errors = lambda: suppress(OSError)
        dispatcher._cache = cache


class _CheckedFiles:
    """One function's index and data files, with a checksum and its key in each entry.

    Damaged machine code would load and then crash the process. The key is there because Numba
    writes the index first, so a full disk can leave it pointing at another signature's code.
    """

    def __init__(self, files: Any) -> None:
        self._files = files
        self.flush = files.flush

    def load(self, key: object) -> Any:
        try:
            if (entry := self._files.load(key)) is None:
                return None
            checksum, packed = entry
            if checksum == zlib.crc32(packed):
                stored_key, code = pickle.loads(packed)
                return code if stored_key == key else None
        except Exception as error:  # a damaged pickle can raise anything
            log.debug("compiling again, since the cache cannot be read: %r", error)
        return None

    def save(self, key: object, code: object) -> None:
        packed = dumps((key, code))
        entry = zlib.crc32(packed), packed
        try:
            self._files.save(key, entry)
        except Exception:  # the index is damaged, or the disk is full
            self._files.flush()
            self._files.save(key, entry)
