"""The user's own modules that some code imports. They are found by parsing, and none is run."""

import ast
import itertools
import os
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Sequence
from importlib.machinery import BuiltinImporter, FrozenImporter, ModuleSpec, PathFinder
from pathlib import Path, PurePath
from typing import Any, NamedTuple

from riscore.errors import InputError, refusing

MAX_SOURCE_BYTES = 2**24
"""The limit on one file of Python."""
_RISEMU = ("aas", "bbu", "channel_emulator", "ris_controller", "riscore", "risemu")


class ModuleFile(NamedTuple):
    module: str
    file: str
    source: bytes


def is_installed(place: str) -> bool:
    """Whether a file or a folder belongs to Python or to a library, and so not to the user."""
    in_a_library = not {"site-packages", "dist-packages"}.isdisjoint(PurePath(place).parts)
    return in_a_library or PurePath(place).is_relative_to(sysconfig.get_path("stdlib"))


def is_own(spec: ModuleSpec | None) -> bool:
    if spec is None or spec.name.partition(".")[0] in (*_RISEMU, "__main__"):
        return False
    places = [spec.origin] if spec.has_location else spec.submodule_search_locations or ()
    return any(place and not is_installed(place) for place in places)


def find_module(module: str, path: Sequence[str]) -> ModuleSpec | None:
    """Unlike `importlib.util.find_spec`, it imports no package, and ignores what is loaded."""
    first, *rest = module.split(".")
    finders: list[Any] = [BuiltinImporter, FrozenImporter, PathFinder]
    finders += [f for f in sys.meta_path if f not in finders]  # as for an editable install
    specs = (f.find_spec(first, list(path) if f is PathFinder else None) for f in finders)
    spec = next(filter(None, specs), None)
    for part in rest:
        spec = spec and PathFinder.find_spec(part, list(spec.submodule_search_locations or ()))
    return spec


def is_library(name: str, path: Sequence[str]) -> bool:
    """Whether a top-level name is taken by Python, by risemu or by an installed library."""
    return name == "__main__" or bool((spec := find_module(name, path)) and not is_own(spec))


def imported_files(
    names: Iterable[str], path: Sequence[str], main: ModuleFile | None = None
) -> tuple[ModuleFile, ...]:
    """The user's modules that `main` or an import of `names` can reach, `main` apart.

    Where code adds to `sys.path`, every module that it might then mean is included.
    """
    beside = [str(Path(main.file).parent)] if main and main.module == Path(main.file).stem else []
    package = main.module.partition(".")[0] if main and not beside else ""  # even if installed
    found = {os.path.realpath(main.file): main} if main else {}
    wanted, added = list(names), list[str]()
    searched: set[tuple[str, int]] = set()

    def follow(held: ModuleFile) -> None:
        try:
            nodes = list(ast.walk(ast.parse(held.source)))
        except (SyntaxError, ValueError, RecursionError):  # compiled, or its import will say why
            return
        wanted.extend(_imports(nodes, held))
        added.extend(folder for folder in _added_folders(nodes, held) if folder not in added)

    if main:
        follow(main)
    for name in (module for dotted in wanted for module in _with_packages(dotted)):
        top = name.partition(".")[0]
        if (name, len(added)) in searched or (top != package and is_library(top, path)):
            continue
        searched.add((name, len(added)))
        for places in [*beside, *path], *([folder] for folder in added):
            spec = find_module(name, places)
            file = os.path.realpath(str(spec.origin)) if spec and spec.has_location else ""
            if file and file not in found:
                found[file] = ModuleFile(name, file, _read(file))
                follow(found[file])
    return tuple(held for held in found.values() if held is not main)


def _read(file: str) -> bytes:
    with refusing(f"cannot read {file}, which your code imports"):
        if file.endswith(".py") and Path(file).stat().st_size > MAX_SOURCE_BYTES:
            raise InputError(f"{file}: a source file is at most {MAX_SOURCE_BYTES >> 20} MiB")
        return Path(file).read_bytes()


def _with_packages(module: str) -> Iterator[str]:
    return itertools.accumulate(filter(None, module.split(".")), "{}.{}".format)


def _imports(nodes: list[ast.AST], held: ModuleFile) -> Iterator[str]:
    """Also those inside functions. `from a import b` may mean a module b."""
    parents = held.module.split(".") + ["__init__"] * held.file.endswith("__init__.py")
    for node in nodes:
        match node:
            case ast.Import(names):
                yield from (alias.name for alias in names)
            case ast.ImportFrom(module, names, level):
                start = parents[:-level] if level else []
                yield from (".".join([*start, module or "", alias.name]) for alias in names)
            case ast.Call(function, [ast.Constant(str(name)), *_]):
                if ast.unparse(function).endswith(("import_module", "__import__")):
                    yield name


def _added_folders(nodes: list[ast.AST], held: ModuleFile) -> Iterator[str]:
    """A guess: the folders near a file that uses `sys.path`, and those that its strings name."""
    if b"sys.path" not in held.source:
        return
    texts = {n.value for n in nodes if isinstance(n, ast.Constant) and isinstance(n.value, str)}
    folders = {str(folder) for folder in (*Path(held.file).parents[:3], Path.cwd())}
    for _ in range(2):
        joined = (os.path.join(folder, text) for folder in folders for text in texts)  # noqa: PTH118
        folders |= {os.path.realpath(place) for place in joined if os.path.isdir(place)}  # noqa: PTH112
    yield from sorted(folders)
