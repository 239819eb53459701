"""A user's program that has every public name, argument, flag and key of 2917a0b."""

import json
import re

import numpy as np
import pytest

import risemu
from bbu import Design, design, solve_ris, warm_up
from channel_emulator.files import FileReading, fit_to_file
from channel_emulator.propagation import open_draws
from compatibility import outside
from compatibility.outside import RELEASED, TINY
from riscore import InputError, RunError, Scenario, generator, load_scenario, signal
from riscore.surface import true_reflection
from risemu import plotting, units
from risemu.budget import budget
from risemu.cli.sweep import progress_view
from risemu.paper import SCHEMES, reproduce
from risemu.sweep import Sweep, open_sweep, run_sweep

DEFAULTS = json.loads((RELEASED / "defaults.json").read_text())
CHOICES = {
    "ue.gain": ["known", "pilots"],
    "optimizer.scheme": ["sesd", "sesd_precoder", "sesd_ris", "no_sesd", "joint", "continuous"],
    "channel.draws_axis": ["first", "last"],
    "frame.modulation": ["qpsk", "16qam", "64qam"],
    "clock.mode": ["virtual", "realtime"],
    "surface.preset": [f"opensourceris_{ghz}ghz" for ghz in (5.15, 5.3, 5.53, 5.7, 5.875)],
    "oran.compression": ["bfp", "uncompressed"],
}
FLAGS = {
    "run": "set frames seed out overwrite pcap external json",
    "sweep": "set over draws seed out overwrite emulate workers scheduler json",
    "paper": "draws seed out overwrite workers",
    "node": "set frames seed out overwrite pcap json",
}
"""The other commands are run with all their flags, here or in test_folders.py."""


def test_every_key_keeps_its_default():
    assert Scenario().to_keys().items() >= DEFAULTS.items()
    assert load_scenario(path=None, overrides=DEFAULTS).to_keys().items() >= DEFAULTS.items()


def test_every_key_takes_another_value():
    changed = set()
    for file in RELEASED / "every_key.toml", RELEASED / "other_keys.toml":
        keys = load_scenario(file).to_keys()
        changed |= {key for key, default in DEFAULTS.items() if keys[key] != default}
    assert changed == DEFAULTS.keys()
    for key, choices in CHOICES.items():
        for choice in choices:
            assert Scenario().with_overrides(overrides={key: choice}).to_keys()[key] == choice


def test_a_design_is_made_and_scored():
    scenario = load_scenario(overrides=TINY)
    assert (scenario.bs.antennas, scenario.data_symbols) == (2, 4)
    assert generator(seed=5, purpose="design", index=1).integers(10**9) == 403439098
    warm_up(scenario=scenario)
    channels = open_draws(scenario)(0)
    H, G, D = channels.H, channels.G, channels.D
    made = design(H, G, scenario, D, generator(5, "design", 0))
    assert isinstance(made, Design)
    assert made.sum_mse == pytest.approx(1.14760304)
    shapes = {"W": (2, 2), "theta": (8,), "beta": (2,), "indices": (2, 2, 2), "codes": (8,)}
    assert {name: getattr(made, name).shape for name in shapes} == shapes
    np.testing.assert_allclose(made.W, (made.indices - 1.5) @ [1, 1j] * made.step)
    assert (made.proved, made.unproved) == (True, 0)
    assert made.steps >= len(made.history) == len(made.rate_history)
    received = channels.effective(true_reflection(scenario, made.codes)) @ made.W
    assert signal.rate(received, scenario.ue.noise_w).sum() == pytest.approx(made.sum_rate)

    fields = "W theta beta sum_mse sum_rate history rate_history proved steps unproved indices"
    copy = Design(*(getattr(made, name) for name in fields.split()), made.step, codes=made.codes)
    again = design(H=H, G=G, scenario=scenario, D=None, rng=None, start=copy)
    assert again.sum_mse <= made.sum_mse + 1e-9


def test_a_ris_step_is_solved():
    assert solve_ris([[1, 2, 4]], [3], 1).codes.tolist() == [0, 1, 0]
    found = solve_ris(T=[[1, 2]], t=[2], bits=1, states=[0, 1], node_budget=1000, start=[0, 0])
    assert (found.codes.tolist(), found.proved) == ([0, 1], True)
    assert (found.cost, found.lower_bound) == pytest.approx((0, 0), abs=1e-9)


def test_a_ris_step_counts_its_nodes_against_the_budget():
    T = np.random.default_rng(1).normal(size=(4, 24, 2)) @ [1, 1j]
    whole = solve_ris(T, np.ones(4), 1)
    cut_short = solve_ris(T, np.ones(4), 1, node_budget=whole.nodes // 10)
    assert (whole.proved, cut_short.proved) == (True, False)
    assert 0 < cut_short.nodes < whole.nodes


def test_a_channel_file_sets_the_sizes():
    scenario = load_scenario(overrides={"channel.file": RELEASED / "finished_run" / "arrays.npz"})
    fitted, reading = fit_to_file(scenario=scenario, draws_needed=2)
    assert (fitted.bs.antennas, fitted.ue.count, fitted.ris.rows * fitted.ris.columns) == (2, 2, 8)
    assert isinstance(reading, FileReading)
    assert FileReading(draws=reading.draws, lines=reading.lines, warnings=[]).draws == 10


@pytest.mark.slow
def test_a_run_is_started_watched_and_stopped(tmp_path):
    scenario = load_scenario(overrides=TINY | {"optimizer.scheme": "no_sesd"})
    files = {"out": tmp_path / "lab", "overwrite": True, "pcap": tmp_path / "lab.pcap"}
    with risemu.Emulation(scenario=scenario, external=["aas"], **files) as emulation:
        assert emulation.pids.keys() == {"bbu", "ris_controller", "channel_emulator"}
        assert emulation.endpoints.keys() == {"bbu", "channel_emulator"}
        assert (emulation.folder, emulation.progress()["frames"]) == (files["out"], 0)
        assert emulation.stop(reason="enough")["status"] == "interrupted"
        with pytest.raises(RunError, match="enough"):
            emulation.wait(on_progress=print)
    summary = risemu.run(scenario=scenario, frames=2, seed=1, **files)
    assert (summary["frames"], summary.folder) == (2, files["out"])
    with pytest.raises(InputError, match="--overwrite"):
        risemu.run(scenario, 2, files["out"])
    assert issubclass(InputError, ValueError)
    assert issubclass(RunError, RuntimeError)


@pytest.mark.slow
def test_a_sweep_is_read_and_plotted(tmp_path):
    sweep = open_sweep(folder=RELEASED / "sweep")
    fields = "folder", "scenario", "over", "draws", "emulated", "metrics", "points"
    assert Sweep(*(getattr(sweep, name) for name in fields)).finished == sweep.planned == 12
    assert len(list(sweep.summary_rows())) == 5
    assert all(isinstance(warning, str) for warning in sweep.warnings())
    assert [point.draws for point in sweep.points] == [3] * 4
    budgets = [budget(sweep.scenario.with_overrides(point.values)) for point in sweep.points]
    assert [bits["precoder_bits"] + bits["ris_bits"] for bits in budgets] == [24, 32, 24, 32]

    @plotting.styled()
    def plot():
        figure, (axes, _) = plotting.new_figure(1, 2, size=(2, 1), sharex=True)
        axes.plot([1, 2], label=units.bit_rate(2.5e6), **plotting.series(0))
        assert axes.lines[0].get_label() == "2.5 Mbit/s"
        return figure

    plotting.save(plot(), tmp_path, "mine")
    assert (tmp_path / "mine.png").exists()


@pytest.mark.slow
def test_sweeps_take_their_arguments(tmp_path):
    class Begun(Exception):
        pass

    def stop(finished, planned):
        show(finished, planned)
        raise Begun(planned)

    shared = {"draws": 1, "workers": 1, "overwrite": True, "on_progress": stop}
    over = {"ris.bits": range(1, 3)}
    with progress_view() as show:
        with pytest.raises(Begun, match="2"):
            run_sweep(
                scenario=None, over=over, out=tmp_path, emulate=True, scheduler=None, **shared
            )
        with pytest.raises(Begun):
            reproduce(out=tmp_path / "paper", seed=1, **shared)
    assert list(SCHEMES) == CHOICES["optimizer.scheme"]


@pytest.mark.parametrize("command", FLAGS)
def test_a_command_keeps_its_flags(command):
    offered = re.findall(r"^  --(\w+)", outside.risemu(command, "--help"), re.MULTILINE)
    assert set(offered) >= set(FLAGS[command].split())


def test_init_and_keys_make_a_scenario(tmp_path):
    (file := tmp_path / "lab.toml").write_text(outside.risemu("init"), encoding="utf-8")
    assert load_scenario(file).to_keys().items() >= DEFAULTS.items()
    outside.risemu("keys", tmp_path / "keys")
    roles = "aas", "bbu", "channel_emulator", "ris_controller"
    names = {f"{role}.{half}" for role in roles for half in ("public", "secret")}
    assert {key.name for key in (tmp_path / "keys").iterdir()} == names
    outside.risemu("budget", file, "--set", "ris.bits=9", status=2)
