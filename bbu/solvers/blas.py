"""Keeping BLAS on one thread, so that it neither fights the other nodes nor varies its sums."""

import threading
from typing import Any

from threadpoolctl import ThreadpoolController


class _OneThread:
    """A context that designs on several threads can share. The last to leave lifts the limit."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._inside = 0
        self._limited: list[tuple[Any, int]] = []
        self.find_libraries()

    def find_libraries(self) -> None:
        """Look for the loaded BLAS libraries, which takes milliseconds."""
        self._libraries = ThreadpoolController().select(user_api="blas").lib_controllers

    def __enter__(self) -> None:
        with self._lock:
            if self._inside == 0:
                threads = ((library, library.num_threads or 1) for library in self._libraries)
                self._limited = [(library, count) for library, count in threads if count > 1]
                for library, _ in self._limited:
                    library.set_num_threads(1)
            self._inside += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._inside -= 1
            if self._inside == 0:
                for library, count in self._limited:
                    library.set_num_threads(count)


one_blas_thread = _OneThread()
