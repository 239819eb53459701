"""The SHA-256 of a callable that has no file of its own, such as a notebook's function."""

import dis
import hashlib
import io
import pickle
import types
from collections.abc import Callable, Iterator
from typing import Any

_BOOKKEEPING = ("__module__", "__firstlineno__", "__slotnames__")


def fingerprint(given: Callable[..., Any]) -> tuple[str, list[str]]:
    """The hash, and the names of the other modules that the callable uses.

    The hash covers its instructions, and the data and the neighbours that it refers to.
    """
    home = getattr(getattr(given, "func", given), "__module__", None) or "__main__"
    describer = _Describer(stream := io.BytesIO(), home)
    describer.dump(given)
    return hashlib.sha256(stream.getvalue()).hexdigest(), sorted(describer.modules - {home})


class _Describer(pickle.Pickler):
    """Describes a callable alike in every process, which its pickle does not."""

    def __init__(self, stream: io.BytesIO, home: str) -> None:
        super().__init__(stream, protocol=5)
        self._home = {home, "__main__"}
        self._met: set[int] = set()
        self.modules: set[str] = set()

    def persistent_id(self, thing: Any) -> Any:
        """The pickle's memo goes by identity, and a set's order varies, so both are ruled out."""
        if isinstance(thing, set | frozenset):
            return repr(sorted(map(repr, thing))).encode()
        return thing.encode(errors="replace") if type(thing) is str else None

    def reducer_override(self, thing: Any) -> Any:
        if thing is tuple:
            return NotImplemented
        return tuple, (self._parts(thing),)

    def _parts(self, thing: Any) -> list[Any]:
        if isinstance(thing, types.CodeType):
            self.modules.update(_imported_in(thing))
            return [thing.co_code, thing.co_consts, thing.co_names]
        if isinstance(thing, types.ModuleType):
            self.modules.add(thing.__name__)
            return [thing.__name__]
        if isinstance(thing, types.FunctionType | type | types.BuiltinFunctionType):
            if thing.__module__ not in self._home or id(thing) in self._met:
                self.modules.add(str(thing.__module__))
                return [thing.__module__, thing.__qualname__]
            self._met.add(id(thing))
        if isinstance(thing, types.FunctionType):
            used = {name: thing.__globals__.get(name) for name in _names_in(thing.__code__)}
            cells = [cell.cell_contents for cell in thing.__closure__ or ()]
            return [thing.__code__, thing.__defaults__, thing.__kwdefaults__, cells, used]
        if isinstance(thing, type):
            members = vars(thing).items()
            return [thing.__bases__, {k: v for k, v in members if k not in _BOOKKEEPING}]
        if isinstance(thing, staticmethod | classmethod | property):
            return [thing.fget if isinstance(thing, property) else thing.__func__]
        try:
            reduced = thing.__reduce_ex__(4)
        except Exception:  # such as a lock, which has no value to tell
            return [type(thing)]
        return [reduced] if isinstance(reduced, str) else [*reduced[:3], *map(_all, reduced[3:5])]


def _all(items: Iterator[Any] | None) -> list[Any]:
    return list(items or ())


def _imported_in(code: types.CodeType) -> Iterator[str]:
    module = ""
    for step in dis.get_instructions(code):
        if step.opname == "IMPORT_NAME":
            yield (module := step.argval)
        elif step.opname == "IMPORT_FROM":
            yield f"{module}.{step.argval}"


def _names_in(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names_in(constant)
