"""Sweeps without worker processes, for the tests of what a sweep computes and keeps."""

import pickle
import textwrap
from unittest import mock

import numpy as np

from harness import SMALL
from riscore import load_scenario
from risemu.stepper import Stepper
from risemu.sweep.plan import plan_sweep
from risemu.sweep.runner import carry_out
from risemu.sweep.store.journal import open_journal
from risemu.sweep.store.manifest import Manifest
from risemu.sweep.store.table import Lines

MATCHED = """
import numpy as np

def matched(seen):
    theta = seen.states[np.zeros(seen.scenario.ris.elements, int)]
    W = seen.effective(theta).conj().swapaxes(-1, -2)
    return W * seen.power_w**0.5 / np.linalg.norm(W, axis=(-2, -1), keepdims=True), theta
"""
"""A user's design, which needs no compiled solver."""


def own_code(folder, more=""):
    (file := folder / "mine.py").write_text(MATCHED + textwrap.dedent(more))
    return file


class Here:
    """A pool that does each job in this process, after the round trip that a worker's takes."""

    width = 1

    def submit(self, job):
        return pickle.loads(pickle.dumps(job))


def sweep_here(
    folder, over, draws, keys=SMALL, *, emulate=False, overwrite=False, watch=None, **options
):
    plan = plan_sweep(load_scenario(overrides=keys), over, draws, emulate, **options)
    with open_journal(folder, plan.manifest, plan.points[0].scenario, overwrite) as journal:
        return carry_out(plan, Here(), journal, watch)


def stepped():
    """Within it, a sweep's runs are stepped in this process, which gives the same numbers."""

    def run(scenario, out):
        quiet = mock.patch("risemu.launch.preflight.log.disabled", True)  # as in a worker
        with quiet, Stepper(scenario, out) as stepper:
            while not stepper.done:
                stepper.step()
        return stepper.summary

    return mock.patch("risemu.sweep.jobs.run", run)


def emulate_here(*arguments, **options):
    with stepped():
        return sweep_here(*arguments, emulate=True, **options)


def write_sweep(folder, over, rows):
    """An offline sweep of 2 draws whose row i has every metric at i."""
    settings = load_scenario(overrides=SMALL).to_keys()
    about = {"risemu": "0", "emulated": False, "draws": 2, "channel_files": {}}
    (manifest := Manifest(over=over, settings=settings, **about)).save(folder)
    results = np.outer(range(rows), np.ones(len(manifest.metrics)))
    (folder / "results.csv").write_bytes(b"".join(Lines(manifest).whole(results)))


def channel_file(file, draws, seed=0):
    """Draws with N = 6, M = 4 and K = 2, and a direct link."""
    rng = np.random.default_rng(seed)
    shapes = {"H": (6, 4), "G": (2, 6), "D": (2, 4)}
    scales = {"H": 1e-3, "G": 1e-3, "D": 1e-6}
    arrays = {
        name: scales[name] * rng.standard_normal((draws, *shape, 2)) @ [1, 1j]
        for name, shape in shapes.items()
    }
    np.savez(file, **arrays)
    return arrays
