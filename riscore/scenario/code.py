"""The user's own code, held as data, so that it can be recorded and sent to whoever calls it."""

import ast
import hashlib
import io
import linecache
import marshal
import os
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from importlib.machinery import PathFinder
from pathlib import Path
from types import CodeType
from typing import Any

from riscore.errors import InputError, refusing
from riscore.files import read_head
from riscore.scenario.fingerprint import fingerprint
from riscore.scenario.imports import (
    MAX_SOURCE_BYTES,
    ModuleFile,
    find_module,
    imported_files,
    is_library,
)
from riscore.scenario.references import CALLABLE, split_reference


@dataclass(frozen=True)
class Code:
    """What a reference stood for when the run or the sweep was checked."""

    reference: str
    own_sha256: str
    """Of the file that defines it, or of a callable's instructions and data. Version 0.2.0
    recorded this hash alone."""
    module: str = ""
    file: str = ""
    source: bytes = field(default=b"", repr=False)
    imported: tuple[ModuleFile, ...] = field(default=(), repr=False)
    """The user's own modules that it imports, directly or not."""
    search_path: tuple[str, ...] = field(default=(), repr=False)
    """Where the user's process would look for the modules that it imports."""
    given: Callable[..., Any] | None = field(default=None, repr=False)
    """A callable, until it has to leave this process. It then travels as `packed`."""
    packed: bytes = field(default=b"", repr=False)

    @cached_property
    def sha256(self) -> str:
        """Of the code with all that it imports of the user's, wherever those files are."""
        others = sorted(f"{held.module} {_sha256(held.source)}" for held in self.imported)
        return _sha256(" ".join([self.own_sha256, *others]).encode()) if others else self.own_sha256

    @property
    def is_script(self) -> bool:
        """Whether it is in a lone file, which imports from beside itself, and not in a package."""
        place, file = split_reference(self.reference)[0], Path(self.file)
        return place.endswith(".py") or file.name == f"{place}.py"

    def __getstate__(self) -> dict[str, Any]:
        """Only the process that calls a callable unpacks it."""
        if self.given is None:
            return vars(self)
        try:
            return vars(self) | {"given": None, "packed": _pack(self.given)}
        except Exception as error:
            raise InputError(
                f"{self.reference} cannot be sent to another process ({error}). Put it in a file "
                "and name it as FILE.py:NAME, or hand over a class that makes such objects itself"
            ) from None


def _pack(given: Callable[..., Any]) -> bytes:
    """As cloudpickle does, but with the file names and lines that a traceback shows."""
    import cloudpickle

    class Packer(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, thing: Any) -> Any:
            if isinstance(thing, CodeType):
                return _unpack_code, (marshal.dumps(thing), linecache.getlines(thing.co_filename))
            return super().reducer_override(thing)

    Packer(stream := io.BytesIO()).dump(given)
    return stream.getvalue()


def _unpack_code(instructions: bytes, lines: list[str]) -> CodeType:
    code: CodeType = marshal.loads(instructions)
    if lines:
        linecache.cache[code.co_filename] = sum(map(len, lines)), None, lines, code.co_filename
    return code


def code_of_callable(given: Callable[..., Any]) -> Code:
    name = getattr(given, "__name__", type(given).__name__).strip("<>")
    reference = f"{CALLABLE}:{name if name.isidentifier() else 'code'}"
    (sha256, modules), search_path = fingerprint(given), _search_path()
    imported = imported_files(modules, search_path)
    return Code(reference, sha256, imported=imported, search_path=search_path, given=given)


def read_code(key: str, reference: str) -> Code:
    """Read the file that a reference names, and those that it imports, without running any."""
    place, name = split_reference(reference)
    if place == CALLABLE:
        raise InputError(
            f"{key} = {reference} was handed over as a Python object, which a scenario file "
            f"cannot hold: hand over {name} again, or name it as FILE.py:{name}"
        )
    search_path = _search_path()
    file = place if place.endswith(".py") else _file_of_module(place, search_path)
    if file is None:
        raise InputError(
            f"{key} = {reference}: there is no module {place}. Install it, or name its file as "
            f"FILE.py:{name}"
        )
    with refusing(f"{key} = {reference}: cannot read {file}"):
        source = read_head(Path(file), MAX_SOURCE_BYTES + 1)
    if file.endswith(".py"):
        _check_source(f"{key} = {reference}", source, name.partition(".")[0])
    module = Path(file).stem if place.endswith(".py") else place
    main = ModuleFile(module, file, source)
    imported = imported_files([module], search_path, main)
    if place.endswith(".py") and ("." in module or is_library(module, search_path)):
        module = f"{module.replace('.', '_')}_{_sha256(source)[:8]}"
    return Code(reference, _sha256(source), module, file, source, imported, search_path)


def _sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _check_source(named: str, source: bytes, name: str) -> None:
    if len(source) > MAX_SOURCE_BYTES:
        raise InputError(f"{named}: a source file is at most {MAX_SOURCE_BYTES >> 20} MiB")
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError, RecursionError) as error:
        if b"\0" in source:
            raise InputError(f"{named}: the file is not UTF-8 text: save it as UTF-8") from None
        line = f" in line {error.lineno}" if isinstance(error, SyntaxError) else ""
        raise InputError(f"{named}: {getattr(error, 'msg', error)}{line}") from None
    if name.encode() not in source and not {"*", "__getattr__"} & set(_names(ast.walk(tree))):
        offered = ", ".join(_names(iter(tree.body))) or "no function or class"
        raise InputError(f"{named}: the file has no {name}. It defines {offered}")


def _names(nodes: Iterator[ast.AST]) -> Iterator[str]:
    kinds = ast.FunctionDef, ast.ClassDef, ast.alias
    return (node.name for node in nodes if isinstance(node, kinds))


def _search_path() -> tuple[str, ...]:
    PathFinder.invalidate_caches()  # the user may have saved a new file a moment ago
    return tuple(dict.fromkeys(os.path.realpath(place) for place in (*sys.path, "")))


def _file_of_module(module: str, search_path: tuple[str, ...]) -> str | None:
    spec = find_module(module, search_path)
    return spec.origin if spec and spec.has_location else None
