"""Calling the user's own code. Only the process that needs its results comes here."""

import contextlib
import importlib
import pickle
import traceback
import types
from collections.abc import Callable, Iterator
from threading import current_thread, main_thread
from typing import Any

import numpy as np

from riscore.errors import InputError, RunError
from riscore.scenario import Scenario, isolation
from riscore.scenario.code import Code
from riscore.scenario.parameters import MissingParameter
from riscore.scenario.references import short_reference, split_reference
from riscore.seeding import generator


class OwnCode:
    """The function that a key names, or an instance of its class, made from the scenario.

    `code` stands in for the key's, where `key` is a flag such as --metric. An exception in the code
    becomes a RunError that holds the user's traceback, without our frames.

    >>> import random
    >>> scenario = Scenario().with_overrides({"optimizer.scheme": lambda: random.random()})
    >>> code = OwnCode(scenario, "optimizer.scheme")
    >>> code(at=3) == code(at=3) != code(at=4)
    True
    """

    def __init__(self, scenario: Scenario, key: str, code: Code | None = None) -> None:
        code = code or scenario.with_code(key).code[key]
        self.name = f"{key} = {short_reference(code.reference)}"
        """For messages about what it returned."""
        self._seed, self._key, self._program = scenario.run.seed, key, code.file
        self._bits = np.random.MT19937(0)
        self._scope = None if code.given else isolation.ImportScope.of(code)
        with self._running(0):  # a module is imported once, for runs of any seed
            found = code.given or _load(code)
        self.from_class = isinstance(found, type)
        with self._running(self._seed_for("instance", 0)):
            self.target: Callable[..., Any] = found(scenario) if self.from_class else found
        if not callable(self.target):
            what = "has no such name" if found is None else "is no function, nor has it __call__"
            raise InputError(f"{key} = {code.reference} {what}")

    def __call__(self, *arguments: Any, at: int = 0) -> Any:
        """`at` is the frame, the slot or the draw, from which the global generators are seeded."""
        with self._running(self._seed_for("call", at)):
            return self.target(*arguments)

    def _seed_for(self, purpose: str, index: int) -> int:
        stream = generator(self._seed, f"{self._key} {purpose}", index)
        return int(stream.bit_generator.random_raw())

    @contextlib.contextmanager
    def _running(self, seed: int) -> Iterator[None]:
        imports = self._scope.entered(self._program) if self._scope else contextlib.nullcontext()
        try:
            with imports, isolation.global_generators(seed, self._bits):
                yield
        except MissingParameter as error:
            raise InputError(f"{self.name}: {error}") from None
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
    ours = __file__, isolation.__file__, contextlib.__file__, importlib.__file__
    return file in ours or file.startswith("<frozen")


def _load(code: Code) -> Any:
    if code.packed:
        return pickle.loads(code.packed)  # the user's own process packed it, a moment ago
    found: Any = importlib.import_module(code.module)
    for part in split_reference(code.reference)[1].split("."):
        found = getattr(found, part, None)
    return found
