"""All that builds on Numba's private interfaces, which is why pyproject.toml bounds its version.

Each use is one function, with a plain fallback for a version that lacks what it needs. The
benchmark `solvers compiling` measures what they are worth, and `carrier` times the noise.
"""

import logging
import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

log = logging.getLogger(__name__)


@cache
def uncounted() -> dict[str, Any]:
    """The options of a function that leaves its arrays' reference counts alone."""
    with suppress(ImportError):
        from numba.core.options import DefaultOptions

        if hasattr(DefaultOptions, "_nrt"):
            return {"_nrt": False}
    return {}


@cache
def ziggurat() -> Any:
    """Numba's copy of the tables with which NumPy draws normal variates, or None."""
    with suppress(ImportError):
        from numba.np.random import _constants as tables

        needed = "wi_double", "ki_double", "fi_double", "ziggurat_nor_r", "ziggurat_nor_inv_r"
        if all(hasattr(tables, name) for name in needed):
            return tables
    return None


def keep_on_disk(dispatcher: Any) -> None:
    """What `cache=True` does, but a fault in the cache costs a compilation and no more.

    With no folder to write to, each process compiles for itself.
    """
    with suppress(RuntimeError):
        dispatcher.enable_caching()
    with suppress(ImportError, AttributeError):
        from numba.core.serialize import dumps

        dispatcher._cache._cache_file = _CheckedFiles(dispatcher._cache._cache_file, dumps)
        dispatcher._cache._guard_against_spurious_io_errors = lambda: suppress(OSError)


class _CheckedFiles:
    """One function's index and data files, with a checksum and its key in each entry.

    Damaged machine code would load and then crash the process. The key is there because Numba
    writes the index first, so a full disk can leave it pointing at another signature's code.
    """

    def __init__(self, files: Any, dumps: Callable[[object], bytes]) -> None:
        self._files, self._dumps = files, dumps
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
        packed = self._dumps((key, code))
        entry = zlib.crc32(packed), packed
        try:
            self._files.save(key, entry)
        except Exception:  # the index is damaged, or the disk is full
            self._files.flush()
            self._files.save(key, entry)
