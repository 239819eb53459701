"""Compiling or loading the kernels ahead of the first design, so that it is on time.

They fall into three sets that share little. After installing, each set is compiled by a process
of its own, which leaves the code on disk for all.
"""

import fcntl
import logging
import math
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from contextvars import copy_context
from typing import IO, Any, NamedTuple

import numpy as np

from bbu.solvers.allowance import Allowance
from bbu.solvers.annealing.setup import best_seen
from bbu.solvers.kernels.bisection import bisect_bands
from bbu.solvers.kernels.ris_step import align_phases
from bbu.solvers.problem import Problem
from bbu.solvers.result import first_report_s
from bbu.solvers.schemes import solve
from bbu.solvers.steps.ris import free_phases, warm_up_search
from riscore.arrays import ComplexArray
from riscore.compiling import cache_folder, is_on_disk
from riscore.radio.alphabets import phase_states
from riscore.radio.signal import Channels
from riscore.radio.surface import GroupedSurface
from riscore.scenario.settings.optimizer import Optimizer

log = logging.getLogger(__name__)

_ONE_BIT = phase_states(1)[None]


def warm_up(settings: Optimizer, states: ComplexArray) -> None:
    """For a built-in scheme, and a surface that has these states in its groups."""
    compile_kernels(name for name, kernels in _SETS.items() if settings.scheme in kernels.schemes)
    _rehearse(settings, states[:1])
    if settings.scheme in _SETS["the RIS step"].schemes:
        warm_up_search(np.unique(states, axis=0))


def _rehearse(settings: Optimizer, states: ComplexArray = _ONE_BIT, hurry: bool = False) -> None:
    """A tiny design. In a hurry, "joint" only anneals."""
    H, G = np.exp(1j * np.arange(12).reshape(2, 1, 3, 2) ** 2)
    surface = GroupedSurface((np.arange(3)[:, None],), states.repeat(3, axis=0))
    channels = Channels(H, G.mT.copy(), G[:, :2].copy())
    problem = Problem(channels, surface, np.ones(2), 1.0, 0.1, 4, free_step=settings.free_step)
    brief = {"effort": 0.01, "max_iterations": 1, "wmmse_iterations": 1, "node_budget": 1000}
    settings = settings.model_copy(update=brief | {"deadline_s": 0.02 if hurry else None})
    silent = copy_context()
    silent.run(first_report_s.set, math.inf)  # compiling is no progress of a design
    silent.run(solve, problem, settings, np.random.default_rng(0))


def _compile_ris_step() -> None:
    warm_up_search(_ONE_BIT)
    ones = np.ones(1, np.complex128)
    free_phases(ones[None], ones, ones, np.ones(1), Allowance(0))


class _KernelSet(NamedTuple):
    schemes: tuple[str, ...]
    """Those that need it."""
    compile: Callable[[], None]
    last: Any
    """The kernel that is compiled last."""


_SETS = {
    "the precoder step": _KernelSet(
        ("sesd", "sesd_precoder", "random_ris", "no_ris", "joint"),
        lambda: _rehearse(Optimizer(scheme="random_ris")),
        bisect_bands,
    ),
    "the RIS step": _KernelSet(("sesd", "sesd_ris", "joint"), _compile_ris_step, align_phases),
    "annealing": _KernelSet(
        ("joint",), lambda: _rehearse(Optimizer(scheme="joint"), hurry=True), best_seen
    ),
}


def compile_kernels(names: Iterable[str] = _SETS) -> None:
    """Compile those sets that are not on disk yet, side by side.

    A set's lock is held by whoever compiles it, so that a sweep's workers share the work.
    """
    missing = [name for name in names if not is_on_disk(_SETS[name].last)]
    if not missing or (folder := cache_folder(bisect_bands)) is None:
        return
    log.info("Compiling the solvers, which is needed only once after installing.")
    with ExitStack() as stack, suppress(OSError):  # each kernel still compiles when it is called
        files = {name: folder / f"{name}.lock" for name in missing}
        for name in missing[1:]:
            with files[name].open("a") as lock, suppress(BlockingIOError):
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                stack.enter_context(_helper(name, lock))
        for done, name in enumerate(missing, 1):
            with files[name].open("a") as lock:
                fcntl.flock(lock, fcntl.LOCK_EX)
                _SETS[name].compile()
            log.info("Compiled %s (%d of %d).", name, done, len(missing))


def _helper(name: str, lock: IO[str]) -> "subprocess.Popen[bytes]":
    """It holds the lock until it ends. If it fails, whoever takes the lock next meets the cause."""
    path = [str(entry) for entry in sys.path]
    program = f"import sys; sys.path[:] = {path!r}; import {__name__} as w; w._help({name!r})"
    return subprocess.Popen(
        [sys.executable, "-c", program],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        pass_fds=[lock.fileno()],
    )


def _help(name: str) -> None:
    """A helper ends when its parent does, which closes its input."""
    threading.Thread(target=lambda: os._exit(len(os.read(0, 1))), daemon=True).start()
    _SETS[name].compile()
    os._exit(0)
