"""The carrier's presets, and the example that is built on one."""

import runpy

import pytest

from harness import ROOT
from in_memory import Wiring
from risemu.budget import bit_budget
from risemu.presets import load_preset


@pytest.mark.slow
@pytest.mark.parametrize(("name", "bands"), [("carrier_20mhz", 13), ("carrier_100mhz", 69)])
def test_a_carrier_preset_is_on_time_and_sends_its_budget(name, bands):
    quick = {"run.frames": 1, "optimizer.scheme": "no_sesd", "optimizer.max_iterations": 1}
    scenario = load_preset(name, quick)
    figures, results = bit_budget(scenario), Wiring(scenario).run()
    assert (figures["on_time"], figures["precoder_bits"]) == (True, 48 * bands)
    for link, budgeted in figures["links"].items():
        assert results.link_count(link, "wire_bits") == budgeted["wire_bits_per_frame"]
        assert results.link_count(link, "delivered") == results.link_count(link, "sent")


@pytest.mark.slow
def test_the_example_shows_that_narrower_bands_buy_rate(tmp_path, monkeypatch, capsys):
    options = f"--draws 1 --bands 51 4 --levels 16 --scheme no_sesd --out {tmp_path}"
    monkeypatch.setattr("sys.argv", ["carrier_bits.py", *options.split()])
    monkeypatch.setattr("risemu.sweep.pools.local.usable_cores", lambda: 1)
    runpy.run_path(str(ROOT / "examples" / "carrier_bits.py"), run_name="__main__")
    wide, narrow, _ = (line.split() for line in capsys.readouterr().out.splitlines())
    assert (int(wide[0]), int(narrow[0])) == (8 * (12 + 4 + 18), 8 * (13 * (12 + 4) + 17))
    assert float(narrow[-2]) > float(wide[-2])
    assert (tmp_path / "carrier_bits.png").exists()
