"""Calling the user's own code. Only the process that needs its results comes here."""

import contextlib
import importlib
import linecache
import pickle
import sys
import traceback
import types
from collections.abc import Callable, Iterator
from functools import reduce
from importlib.util import decode_source
from pathlib import Path
from threading import current_thread, main_thread
from typing import Any

from riscore.errors import InputError, RunError
from riscore.scenario import Scenario
from riscore.scenario.code import Code
from riscore.scenario.references import short_reference, split_reference

_modules: dict[tuple[str, str], types.ModuleType] = {}
"""By file and SHA-256, so that a file runs once in a process, as an import would."""


class OwnCode:
    """The function that a key names, or an instance of its class, made from the scenario.

    An exception in it becomes a RunError that holds the user's traceback, without our frames.
    """

    def __init__(self, scenario: Scenario, key: str) -> None:
        code = scenario.with_code(key).code[key]
        self.name = f"{key} = {short_reference(code.reference)}"
        """For messages about what it returned."""
        with self._blamed():
            found = code.given or _load(code)
            self.from_class = isinstance(found, type)
            self._call: Callable[..., Any] = found(scenario) if self.from_class else found
        if not callable(self._call):
            what = "has no such name" if found is None else "is no function, nor has it __call__"
            raise InputError(f"{key} = {code.reference} {what}")

    def __call__(self, *arguments: Any) -> Any:
        with self._blamed():
            return self._call(*arguments)

    @contextlib.contextmanager
    def _blamed(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:  # or else a job's thread would die unnoticed
            if isinstance(error, KeyboardInterrupt) and current_thread() is main_thread():
                raise
            story = traceback.TracebackException.from_exception(error)
            story.stack[:] = [frame for frame in story.stack if not _is_ours(frame.filename)]
            raise RunError(f"{self.name} failed:\n{''.join(story.format()).rstrip()}") from None


def is_in_own_code(frame: types.FrameType | None) -> bool:
    """Whether a frame, such as the one that a signal interrupted, is within the user's code."""
    entries = OwnCode.__init__.__code__, OwnCode.__call__.__code__
    return frame is not None and any(f.f_code in entries for f, _ in traceback.walk_stack(frame))


def _is_ours(file: str) -> bool:
    return file in (__file__, contextlib.__file__, importlib.__file__) or file.startswith("<frozen")


def _load(code: Code) -> Any:
    sys.path += [place for place in code.search_path if place not in sys.path]
    if code.packed:
        return pickle.loads(code.packed)  # the user's own process packed it, a moment ago
    place, name = split_reference(code.reference)
    in_package = "." in place or Path(code.file).stem == "__init__"
    if code.file.endswith(".py") and (place.endswith(".py") or not in_package):
        module: Any = _run_source(code)
    else:
        module = importlib.import_module(place)
    return reduce(lambda owner, part: getattr(owner, part, None), name.split("."), module)


def _run_source(code: Code) -> types.ModuleType:
    """Run the text that was recorded, whatever has become of its file, on whichever host."""
    if (identity := (code.file, code.sha256)) not in _modules:
        file = Path(code.file)
        module = types.ModuleType(f"{file.stem}_{code.sha256[:8]}")
        module.__file__, sys.modules[module.__name__] = code.file, module
        lines = decode_source(code.source).splitlines(keepends=True)
        linecache.cache[code.file] = len(code.source), None, lines, code.file
        if str(file.parent) not in sys.path:
            sys.path.append(str(file.parent))
        exec(compile(code.source, code.file, "exec", dont_inherit=True), vars(module))
        _modules[identity] = module
    return _modules[identity]
