"""What a run prints at its end, and while it goes on."""

import io
import math

import pytest
from rich.console import Console

from folders import run_here
from harness import SMALL
from risemu.cli import live, results

SHORT = SMALL | {"run.frames": 2, "bs.power_dbm": 45}


@pytest.fixture
def shown(tmp_path, capsys):
    def show(keys):
        run = run_here(tmp_path, SHORT | keys)
        results.show_results(run.scenario, run.summary)
        lines = capsys.readouterr().out.splitlines()
        return run, " ".join(" ".join(lines).split()), lines[-1]

    return show


def test_a_run_ends_with_its_largest_cost_and_a_line_to_type(shown):
    run, text, last = shown({"optimizer.scheme": "joint", "ris_link.rate_bps": 20e3})
    power_w = (abs(run.arrays["W"]) ** 2).sum() / 2
    assert f"Power used: {10 * math.log10(power_w) + 30:.1f} dBm of the 45 dBm allowed" in text
    assert "The largest cost is timing" in text
    assert last == "  --set ris_link.rate_bps=160e3"  # 160 bits in a window of 1 ms


def test_pilots_a_lead_and_a_run_without_arrays(shown):
    keys = {"csi.source": "pilots", "optimizer.lead_frames": 1, "run.arrays": False}
    run, text, last = shown(keys | {"optimizer.node_budget": 1})
    rate = run.summary["sum_rate"]
    for words in (
        f"NMSE of {run.summary['csi']['nmse_db']:.1f} dB",
        f"Net rate: {rate * 16 / 20:.2f} bit/s/Hz, with data in 80% of the slots",
        f"Sounding took {rate * 2 / 20:.2f}",
        "silent in 16 data slots, until the first design was due",
        "were not proved",
        "--set optimizer.scheme=joint",
    ):
        assert words in text
    assert last.endswith("run again with run.arrays = true.")


@pytest.mark.parametrize("users", [3, 10, 64])
def test_the_live_view_fits_80_by_24(tmp_path, monkeypatch, users):
    keys = {"ue.count": users, "optimizer.scheme": "random_ris", "csi.source": "pilots"}
    run = run_here(tmp_path, SHORT | keys | {"run.frames": 1, "ris.rows": 1, "bs.antennas": 1})
    screen = Console(file=io.StringIO(), width=80, height=24, force_terminal=True, record=True)
    monkeypatch.setattr(live, "stderr", screen)
    with live.live_view(run.scenario.with_overrides({"clock.mode": "realtime"})) as show:
        screen.export_text()
        show(run.summary)
        lines = screen.export_text().rpartition("frames ")[2].splitlines()  # the newest drawing
    assert len(lines) <= 9
    assert "…" not in "".join(lines)
    assert sum("SINR" in line for line in lines) == 1
    assert "slots were overdue" in " ".join(" ".join(lines).split())
