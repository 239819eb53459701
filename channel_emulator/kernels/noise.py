"""NumPy's stream of normal variates, drawn inside a kernel at several times the speed.

`Generator.standard_normal` is a ziggurat on PCG64. This is the same algorithm on the same tables,
with the generator's state in registers and no branch on the sign, so a seed gives the same noise
whichever of the two draws it.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from riscore.arrays import RealArray
from riscore.compiling import inner, internals

Stream = NDArray[np.uint64]
"""PCG64's state and then its increment, each as its high and its low 64 bits."""

ziggurat = internals.ziggurat()
_MULTIPLIER = 0x2360ED051FC65DA44385DF649FCCF645
_SIGNED_WIDTHS = np.concatenate([ziggurat.wi_double, -ziggurat.wi_double])
_SURE_UNDER = ziggurat.ki_double.astype(np.int64)
_HEIGHTS = ziggurat.fi_double
_TAIL_START, _TAIL_SCALE = float(ziggurat.ziggurat_nor_r), float(ziggurat.ziggurat_nor_inv_r)


def stream_of(rng: np.random.Generator) -> Stream:
    """A copy of where a PCG64 generator stands."""
    state = rng.bit_generator.state["state"]
    return np.array([*divmod(state["state"], 2**64), *divmod(state["inc"], 2**64)], np.uint64)


def _type_advance(typer: Any, high: Any, low: Any, step_high: Any, step_low: Any) -> Any:
    """One step of PCG64: the new state's two halves, and 64 random bits as a signed number."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word, wide = ir.IntType(64), ir.IntType(128)
        state, step = (
            builder.or_(builder.shl(builder.zext(upper, wide), wide(64)), builder.zext(lower, wide))
            for upper, lower in (args[:2], args[2:])
        )
        state = builder.add(builder.mul(state, wide(_MULTIPLIER)), step)
        upper, lower = (builder.trunc(builder.lshr(state, wide(by)), word) for by in (64, 0))
        folded, turn = builder.xor(upper, lower), builder.lshr(upper, word(58))
        back = builder.and_(builder.neg(turn), word(63))
        bits = builder.or_(builder.lshr(folded, turn), builder.shl(folded, back))
        return context.make_tuple(builder, signature.return_type, [upper, lower, bits])

    return types.Tuple([high, low, types.int64])(high, low, step_high, step_low), emit


_advance: Callable[..., tuple[Any, Any, int]] = intrinsic(_type_advance)


@inner
def _uniform(stream: Stream) -> float:
    stream[0], stream[1], bits = _advance(stream[0], stream[1], stream[2], stream[3])
    return (bits >> 11 & 2**53 - 1) * 2.0**-53


@inner
def _at_the_edge(stream: Stream, layer: int, size: int, x: float) -> float:
    """The variate for a point that may lie outside the curve, or NaN if it must be drawn again."""
    if layer:
        height = (_HEIGHTS[layer - 1] - _HEIGHTS[layer]) * _uniform(stream) + _HEIGHTS[layer]
        return x if height < math.exp(-0.5 * x * x) else math.nan
    while True:
        beyond = -_TAIL_SCALE * math.log1p(-_uniform(stream))
        if -2 * math.log1p(-_uniform(stream)) > beyond * beyond:
            return -(_TAIL_START + beyond) if size >> 8 & 1 else _TAIL_START + beyond


@inner
def fill_normal(stream: Stream, out: RealArray) -> None:
    """What `rng.standard_normal(out=out)` does."""
    high, low, step_high, step_low = stream[0], stream[1], stream[2], stream[3]
    for i in range(len(out)):
        while True:
            high, low, bits = _advance(high, low, step_high, step_low)
            size = bits >> 9 & 2**52 - 1
            x = size * _SIGNED_WIDTHS[bits & 511]
            if size < _SURE_UNDER[bits & 255]:
                break
            stream[0], stream[1] = high, low
            x = _at_the_edge(stream, bits & 255, size, x)
            high, low = stream[0], stream[1]
            if not math.isnan(x):
                break
        out[i] = x
    stream[0], stream[1] = high, low
