"""`time.perf_counter_ns` for kernels, which must keep a deadline without taking the GIL."""

import ctypes
import sys
import time
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable

NEVER = 2**63 - 1
"""The stop time of work that has no deadline."""

_BY_POINTER = sys.version_info >= (3, 13)
_COUNTER = "PyTime_PerfCounterRaw" if _BY_POINTER else "_PyTime_GetPerfCounter"
binding.add_symbol(_COUNTER, ctypes.cast(ctypes.pythonapi[_COUNTER], ctypes.c_void_p).value)


def now_ns() -> int:
    """The same clock inside a kernel and outside."""
    return time.perf_counter_ns()


def _emit_now(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    ticks = ir.IntType(64)
    if not _BY_POINTER:
        kind = ir.FunctionType(ticks, [])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, _COUNTER), [])
    result = cgutils.alloca_once(builder, ticks)
    kind = ir.FunctionType(ir.IntType(32), [result.type])
    builder.call(cgutils.get_or_insert_function(builder.module, kind, _COUNTER), [result])
    return builder.load(result)


type_callable(now_ns)(lambda context: lambda: types.int64)
lower_builtin(now_ns)(_emit_now)
