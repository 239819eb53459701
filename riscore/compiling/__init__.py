"""How kernels are compiled and cached. Numba is imported with the first kernel, not before."""

import os
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NoReturn, TypeVar, cast

from riscore.compiling import internals
from riscore.errors import InputError

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def check_compiler() -> None:
    """Refuse an environment that turns Numba off."""
    try:
        disabled = int(os.environ.get("NUMBA_DISABLE_JIT", "0"))
    except ValueError:  # Numba ignores what is not a whole number
        return
    if disabled:
        _refuse()


def kernel(function: Function) -> Function:
    """Compile a function on its first call, and keep the machine code on disk if that is possible.

    Numba notices an edit only in the function's own file, though the code it keeps includes
    the callees'. So the name under which it is kept carries a checksum of the function's folder
    and of this one, and a kernel calls nothing from any other folder.
    """
    import numba

    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return cast(Function, _refuse)
    function.__qualname__ += f"_{_checksum(Path(function.__code__.co_filename).parent):08x}"
    compiled = numba.njit(**_OPTIONS)(function)
    internals.keep_on_disk(compiled)
    return cast(Function, compiled)


def cache_folder(compiled: Any) -> Path | None:
    """Where a kernel's code is kept. None if no folder can be written to."""
    folder = compiled.stats.cache_path
    return None if folder is None else Path(folder)


def is_on_disk(compiled: Any) -> bool:
    """Whether a process, this one or another, has compiled this kernel and kept its code."""
    folder = cache_folder(compiled)
    return folder is not None and any(folder.glob(f"*.{compiled.py_func.__qualname__}-*.nbc"))


def subroutine(function: Function) -> Function:
    """Compile a part of a kernel that allocates arrays, or is too long to copy into its callers."""
    return _callee(function)


def inner(function: Function, **options: Any) -> Function:
    """Compile a part of a kernel. It cannot allocate, and pays for no reference counts."""
    return _callee(function, forceinline=True, **internals.uncounted(), **options)


def summing(function: Function) -> Function:
    """`inner` for loops whose sums may be taken in any order, which lets LLVM vectorise them."""
    return inner(function, fastmath={"reassoc", "contract", "nsz"})


def _callee(function: Function, **options: Any) -> Function:
    """Only kernels may call it."""
    import numba

    options["no_cpython_wrapper"] = True
    return cast(Function, numba.njit(**_OPTIONS, **options)(function))


def _refuse(*_: object) -> NoReturn:
    raise InputError(
        "NUMBA_DISABLE_JIT is set, but risemu's kernels use vector instructions that exist only "
        "when compiled: unset it, or set it to 0"
    )


@cache
def _checksum(folder: Path) -> int:
    files = [*sorted(folder.glob("*.py")), *sorted(Path(__file__).parent.glob("*.py"))]
    return zlib.crc32(b"".join(file.read_bytes() for file in files))
