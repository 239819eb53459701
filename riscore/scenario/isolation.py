"""What the user's code sees of its process while it runs, and the caller's own afterwards.

Python has one table of modules, one search path, one command line and one state for each global
random generator. Two designs that share a process must not meet in any of them.
"""

import linecache
import logging
import os
import pkgutil
import random
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.abc import SourceLoader
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import decode_source, spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import Any, ClassVar

import numpy as np
from numpy.random.mtrand import get_bit_generator, set_bit_generator

from riscore.scenario.code import Code
from riscore.scenario.imports import ModuleFile, is_installed, is_library, is_own

log = logging.getLogger(__name__)


@contextmanager
def global_generators(seed: int, bits: np.random.MT19937) -> Iterator[None]:
    """Seed those of NumPy, `random` and, if it is loaded, PyTorch, for the length of the block.

    NumPy's draws from `bits` meanwhile, since setting its whole state back is slow.
    """
    torch: Any = sys.modules.get("torch")
    of_torch = [torch.default_generator, *torch.cuda.default_generators] if torch else []
    before = [(each.set_state, each.get_state()) for each in of_torch]
    before += [(random.setstate, random.getstate())]
    before += [(set_bit_generator, get_bit_generator())]
    if (state := np.random.get_state(legacy=False))["has_gauss"]:  # noqa: NPY002 (a spare normal)
        before += [(np.random.set_state, state)]
    set_bit_generator(bits)
    np.random.seed([seed & 0xFFFFFFFF, seed >> 32, 1])  # noqa: NPY002 (1: unlike `random`'s stream)
    random.seed(seed)
    for each in of_torch:
        each.manual_seed(seed)
    try:
        yield
    finally:
        for restore, state in before:
            restore(state)


class ImportScope:
    """The modules of one folder's code, which are in `sys.modules` while that code runs.

    They keep their real names, since worker processes and Numba's cache import them by name.
    """

    _scopes: ClassVar[dict[tuple[str, ...], "ImportScope"]] = {}
    _latest: ClassVar["ImportScope | None"] = None

    @classmethod
    def of(cls, code: Code) -> "ImportScope":
        """The folder's scope, so that a module runs once, or a new one if a file has changed."""
        folder = str(Path(code.file).parent) if code.is_script else ""
        files = [ModuleFile(code.module, os.path.realpath(code.file), code.source), *code.imported]
        files = [held for held in files if held.file.endswith(".py")]
        scope = cls._scopes.get(key := (folder, *code.search_path))
        if not scope or any(scope._files.get(f.file, f).source != f.source for f in files):
            scope = cls._scopes[key] = cls(folder, code.search_path)
        scope._files |= {held.file: held for held in files}
        scope._homes = {f.module: f.file for f in reversed(files)} | scope._homes
        if folder:
            scope._scripts[code.module] = files[0]
        return scope

    def __init__(self, folder: str, search_path: Sequence[str]) -> None:
        beside = {m.name: m for m in pkgutil.iter_modules([folder] if folder else [])}
        hiding = {name for name in beside if is_library(name, search_path)}
        self._path = list(dict.fromkeys(filter(None, (folder, *search_path, *sys.path))))
        if hiding:  # a file called random.py must not stand for that module
            self._path.sort(key=lambda place: not is_installed(place))
        self._homes = {
            name: os.path.realpath(Path(folder, f"{name}/__init__.py" if m.ispkg else f"{name}.py"))
            for name, m in beside.items()
            if name not in hiding
        }
        """The file that each name means here."""
        self._files: dict[str, ModuleFile] = {}
        self._scripts: dict[str, ModuleFile] = {}
        self._modules: dict[str, ModuleType] = {}
        self._asked: list[str] = []
        self._contested: set[str] = set()
        """The names by which the caller could import something too."""

    @contextmanager
    def entered(self, program: str) -> Iterator[None]:
        self._follow(outer := ImportScope._latest)
        displaced = {name: sys.modules.pop(name) for name in self._in_the_way()}
        sys.modules.update(self._modules)
        path, argv = sys.path[:], sys.argv[:]
        sys.path[:], sys.argv[:] = self._path, [program]
        sys.meta_path.insert(0, self)
        try:
            yield
        finally:
            sys.meta_path.remove(self)
            self._path, sys.path[:], sys.argv[:] = sys.path[:], path, argv
            self._adopt()
            self._withdraw(self._contested)  # the rest stay, for threads that the code has started
            sys.modules.update(displaced)
            if outer and outer in sys.meta_path:  # its code called ours, and now goes on
                outer._follow(self)
                sys.modules.update(outer._modules)

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        """Import the text that was recorded, whatever has become of its file, on whichever host."""
        self._asked.append(name)
        held = self._scripts.get(name) or self._files.get(self._homes.get(name, ""))
        if held and name not in self._scripts and Path(held.file).exists():
            found = PathFinder.find_spec(name, path)  # the code may have changed sys.path
            held = self._files.get(os.path.realpath(str(found and found.origin)))
        return held and spec_from_file_location(name, held.file, loader=_RecordedLoader(held))

    def _follow(self, latest: "ImportScope | None") -> None:
        if latest is self:
            return
        ImportScope._latest = self
        if latest:
            latest._withdraw(set(latest._modules))
        if loky := sys.modules.get("joblib.externals.loky"):  # its workers keep their modules
            loky.get_reusable_executor(reuse=True).shutdown()

    def _in_the_way(self) -> list[str]:
        """The caller's modules whose names mean other files here."""
        rivals = {
            name
            for name in (self._homes | self._scripts | self._modules).keys() & sys.modules.keys()
            if (module := sys.modules[name]) is not self._modules.get(name)
            and (name in self._scripts or name in self._modules or self._is_another(name, module))
        }
        return [n for n in list(sys.modules) if {n, n.partition(".")[0]} & rivals] if rivals else []

    def _is_another(self, name: str, module: ModuleType) -> bool:
        spec = getattr(module, "__spec__", None)
        return is_own(spec) and os.path.realpath(str(spec and spec.origin)) != self._homes[name]

    def _adopt(self) -> None:
        while self._asked:
            spec = getattr(sys.modules.get(name := self._asked.pop()), "__spec__", None)
            if spec is None or not (is_own(spec) or name in self._scripts):
                continue
            self._modules[name] = sys.modules[name]
            if PathFinder.find_spec(name.partition(".")[0]):
                self._contested.add(name)
            file = os.path.realpath(str(spec.origin))
            if self._scripts and file.endswith(".py") and file not in self._files:
                log.warning(
                    "%s is not covered by the hash of your code, so a sweep would resume after it "
                    "has changed: import it with an import statement, from beside your file",
                    file,
                )

    def _withdraw(self, names: set[str]) -> None:
        for name in names:
            if sys.modules.get(name) is self._modules[name]:
                del sys.modules[name]


class _RecordedLoader(SourceLoader):
    def __init__(self, held: ModuleFile) -> None:
        self._held = held

    def get_filename(self, name: str | None = None) -> str:
        return self._held.file

    def get_data(self, path: str) -> bytes:
        _, file, source = self._held
        if path != file:  # as for pkgutil.get_data
            return Path(path).read_bytes()
        linecache.cache[file] = len(source), None, decode_source(source).splitlines(True), file
        return source
