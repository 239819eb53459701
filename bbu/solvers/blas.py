"""Keeping BLAS on one thread, so that it neither fights the other nodes nor varies its sums."""

import threading
from typing import Any

from threadpoolctl import ThreadpoolController


class _OneThread:
    """A context that designs on several threads can share. The last to leave lifts the limit."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._inside = 0
        self._limit: Any = None
        self.find_libraries()

    def find_libraries(self) -> None:
        """Look for the loaded BLAS libraries, which takes milliseconds."""
        self._libraries = ThreadpoolController().select(user_api="blas")

    def __enter__(self) -> None:
        with self._lock:
            if self._inside == 0:
                self._limit = self._libraries.limit(limits=1)
            self._inside += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._inside -= 1
            if self._inside == 0:
                self._limit.restore_original_limits()


one_blas_thread = _OneThread()
