"""The monotonic clock for kernels, which must keep a deadline without taking the GIL."""

import time
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, type_callable

NEVER = 2**63 - 1
"""The stop time of work that has no deadline."""


def now_ns() -> int:
    """POSIX's clock_gettime, inside a kernel and outside."""
    return time.clock_gettime_ns(time.CLOCK_MONOTONIC)


def _emit_now(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    integer, long = ir.IntType(32), ir.IntType(64)
    with builder.goto_entry_block():
        timespec = builder.alloca(ir.LiteralStructType([long, long]))
    kind = ir.FunctionType(integer, [integer, timespec.type])
    function = builder.module.declare_intrinsic("clock_gettime", fnty=kind)
    builder.call(function, [integer(time.CLOCK_MONOTONIC), timespec])
    seconds, nanoseconds = (builder.extract_value(builder.load(timespec), i) for i in (0, 1))
    return builder.add(builder.mul(seconds, long(10**9)), nanoseconds)


type_callable(now_ns)(lambda context: lambda: types.int64)
lower_builtin(now_ns)(_emit_now)
