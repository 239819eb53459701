"""A first compilation, and what Numba's private interfaces are worth in it and after it."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator

from benchmarks import Row
from benchmarks.solvers.inputs import Inputs

_PROGRAM = """
import resource, time, timeit
from riscore.compiling import internals
for name in {without}:
    setattr(internals, name, dict)
import bbu, riscore
from bbu.solvers import warming
from channel_emulator.propagation import open_draws

if not {helpers}:
    warming.compile_kernels = lambda names: None
s = riscore.load_scenario(overrides={{"optimizer.scheme": "joint", "optimizer.effort": 0.2}})
began, c = time.perf_counter(), open_draws(s)(0)
bbu.warm_up(s)
wall_s = time.perf_counter() - began
cpu_s = time.process_time() + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
design_s = min(timeit.repeat(lambda: bbu.design(c.H, c.G, s), timer=time.process_time, number=1))
print(f"{{wall_s:.1f}} s, of CPU {{cpu_s:.1f}} s; then {{1e3 * design_s:.1f}} ms a design")
"""
_CASES = {
    "as shipped": ([], True),
    "in one process": ([], False),
    "and without `uncounted`": (["uncounted"], False),
}


def first_compilation(inputs: Inputs) -> Iterator[Row]:
    for name, (without, helpers) in _CASES.items():
        with tempfile.TemporaryDirectory() as cache:
            measured = subprocess.check_output(
                [sys.executable, "-c", _PROGRAM.format(without=without, helpers=helpers)],
                env=os.environ | {"NUMBA_CACHE_DIR": cache},
                text=True,
            )
        yield f"compiling all solvers, {name}", measured.strip()
