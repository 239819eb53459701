"""`risemu paper`, and the example that builds on sweeps."""

import runpy

import numpy as np
import pytest
from scipy import stats

from bbu import design
from channel_emulator.propagation import open_draws
from harness import ROOT, risemu_here, rows_of
from riscore import load_scenario
from risemu.paper.draws import POWERS_DBM

SCHEMES = ["sesd", "sesd_precoder", "sesd_ris", "no_sesd", "joint", "continuous"]


def column(rows, name, where):
    return np.array([float(row[name]) for row in rows if where.items() <= row.items()])


@pytest.mark.slow
def test_the_figures_tables_agree_with_the_single_designs(tmp_path, monkeypatch):
    assert tuple(range(10, 45, 5)) == POWERS_DBM
    for module in "experiments", "figures":
        monkeypatch.setattr(f"risemu.paper.{module}.POWERS_DBM", (10, 30))
    done = risemu_here("paper", "--draws", 2, "--workers", 1, "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    for name in "sum_rate", "convergence":
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (tmp_path / f"{name}.pdf").read_bytes().startswith(b"%PDF")
    designs = rows_of(tmp_path, "results.csv")

    def results(name, scheme, power):
        return column(designs, name, {"optimizer.scheme": scheme, "bs.power_dbm": power})

    curves = rows_of(tmp_path, "sum_rate.csv")
    places = [(scheme, str(power)) for scheme in SCHEMES for power in (10, 30)]
    assert [(row["scheme"], row["power_dbm"]) for row in curves] == places
    for row, (scheme, power) in zip(curves, places, strict=True):
        rates = results("sum_rate", scheme, power)
        leads = results("sum_rate", "sesd", power) - rates
        for name, sample in ("sum_rate", rates), ("sesd_lead", leads):
            assert float(row[name]) == pytest.approx(sample.mean())
            half = stats.t.ppf(0.975, 1) * stats.sem(sample)
            assert float(row[f"{name}_ci95"]) == pytest.approx(half)

    at_end = rows_of(tmp_path, "sum_rate_at_end.csv")
    assert [(row["scheme"], row["power_dbm"]) for row in at_end] == places[2:8]
    keys = {"optimizer.scheme": "no_sesd", "optimizer.rounding": "at_end"}
    scenario = load_scenario(overrides=keys)
    drawn = enumerate(map(open_draws(scenario), range(2)))
    rate = np.mean([design(c.H, c.G, scenario, frame=i).sum_rate for i, c in drawn])
    lead = results("sum_rate", "sesd", "30").mean() - rate
    assert [float(at_end[-1][n]) for n in ("sum_rate", "sesd_lead")] == pytest.approx([rate, lead])

    histories = rows_of(tmp_path, "convergence.csv")
    assert (np.diff(column(histories, "sum_mse", {"scheme": "sesd"})) <= 1e-12).all()
    for scheme in SCHEMES[:4]:
        for name in "sum_mse", "sum_rate":
            last = column(histories, name, {"scheme": scheme})[-1]
            assert last == pytest.approx(results(name, scheme, "30").mean())


@pytest.mark.slow
def test_the_control_bits_example_lists_the_choices_that_none_beats(tmp_path, monkeypatch, capsys):
    options = ["--draws", "1", "--scheme", "no_sesd", "--out", str(tmp_path)]
    monkeypatch.setattr("sys.argv", ["control_bits.py", *options])
    monkeypatch.setattr("risemu.sweep.pools.local.usable_cores", lambda: 1)
    runpy.run_path(str(ROOT / "examples/control_bits.py"), run_name="__main__")
    *lines, _ = capsys.readouterr().out.splitlines()
    choices = [
        (24 * np.log2(int(r["fronthaul.levels"])) + 64 * int(r["ris.bits"]), float(r["sum_rate"]))
        for r in rows_of(tmp_path, "results.csv")
    ]
    unbeaten = [b for b, r in choices if not any(b2 <= b and r2 > r for b2, r2 in choices)]
    assert [int(line.split()[0]) for line in lines] == sorted(unbeaten)
    assert (tmp_path / "control_bits.png").exists()
