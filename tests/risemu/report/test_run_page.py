"""What the page of a run shows."""

import json
from collections import Counter

import numpy as np
import pytest

from folders import run_here
from harness import SMALL, risemu, risemu_here, summary_of
from naming import names
from reports import MARKUP, RUN_FIGURES, Page, report, write_table
from riscore import load_scenario
from risemu import run
from risemu.folder import open_run
from risemu.folder.claiming import claim
from risemu.report import figures, series
from risemu.report.page import without_folders
from risemu.report.verdict import judge


@pytest.mark.slow
def test_a_moved_run_has_every_part_and_keeps_text_as_text(folder):
    done = risemu("report", folder, "--json")
    assert (done.returncode, done.stderr) == (0, "")
    page, summary = Page(folder / "report.html"), summary_of(folder)
    assert page.figures == RUN_FIGURES
    assert page.texts("h1") == [MARKUP]
    assert names(page.text_in("#answer .good"), 120)
    rate, tiles = f"{summary['sum_rate']:.2f}", page.texts("#answer .tile")
    assert names(tiles[0], f"{rate} bit/s/Hz")
    assert any(names(tile, (20, 4, 16)) for tile in tiles)
    assert page.rows(".costs")[-1][2] == rate
    assert len(page.select(".clouds svg")) == 1
    wire_bits = summary["links"]["fronthaul"]["wire_bits"] // 6
    assert page.texts("#budget .links .total td")[0] == f"{wire_bits:,}"
    settings = [row[:3] for row in page.rows("#settings")]
    assert ["channel.bs_to_ris", MARKUP, "none"] in settings
    assert ["channel.file", "room.npz", "none"] in settings
    assert "private place" not in page.html
    assert str(folder.parent) not in page.html
    assert "bs.power_dbm" not in page.text
    printed = json.loads(done.stdout)
    assert list(printed["costs"]) == ["bits", "solver", "csi", "hardware", "timing"]
    assert printed["delivered_rate"] == pytest.approx(summary["sum_rate"])
    lost = printed["ideal_rate"] - printed["delivered_rate"]
    assert sum(printed["costs"].values()) == pytest.approx(lost)
    assert (printed["frames_weighed"], printed["largest"]) == (6, "bits")
    largest = "bits", f"{printed['costs']['bits']:.2f} bit/s/Hz"
    assert any(names(text, largest) for text in page.texts("#answer p"))
    assert report(folder).html == report(folder).html


@pytest.mark.slow
def test_a_carrier_with_pilots_and_the_users_own_design(tmp_path):
    (code := tmp_path / "private" / f"{MARKUP}.py").parent.mkdir()
    code.write_text("def design(seen):\n    return 9 + 0 * seen.D.mT, seen.states[[0] * 16]\n")
    keys = SMALL | {"optimizer.scheme": f"{code}:design", "csi.source": "pilots", "run.frames": 3}
    keys |= {"carrier.resource_blocks": 2, "channel.profile": "tdl_a", "run.samples": False}
    opened = run_here(tmp_path / "run", keys)
    page, summary = report(opened.folder), opened.summary
    assert page.figures == RUN_FIGURES + Counter(users=2)  # over frequency, and the CSI's error
    assert page.texts("#code code") == ["optimizer.scheme", summary["code"]["optimizer.scheme"]]
    assert page.texts("#code b") == [f"{MARKUP}.py:design"]
    assert set(page.texts(".tile .value")) >= {
        f"{summary['net_rate']:.2f} bit/s/Hz",
        f"{summary['csi']['nmse_db']:.1f} dB".replace("-", "−"),
    }
    assert page.texts("#budget .links thead th")[1:] == ["fronthaul", "RIS link", "uplink"]
    assert page.texts("#users code") == ["run.samples = false"]
    assert not page.select(".clouds")
    assert names(page.texts("#design figcaption")[-1], (3, 3, "power"))  # all 3 were scaled down
    assert "private" not in page.html
    by_block, _ = series.sinr_db_by_block(opened)
    mse = (1 / (1 + 10 ** (by_block / 10))).mean(axis=0)
    np.testing.assert_allclose(mse, [ue["mse"] for ue in summary["ues"]], rtol=1e-5)


@pytest.mark.slow
def test_a_scene_with_two_surfaces_and_changes(tmp_path):
    keys = {"channel.model": "scene", "ris.rows": 2, "ris.columns": 2, "run.frames": 4}
    keys |= {"panels.east.ris.position_m.x": 3, "panels.west.ris.rows": 3, "ue.count": 6}
    changes = [(1, {"panels.west.ris_link.loss": 1}), (3, {"ue.noise_dbm": -90})]
    keys["changes"] = [{"frame": frame, "set": values} for frame, values in changes]
    opened = run_here(tmp_path, keys | {"optimizer.scheme": "no_sesd"})
    page = report(opened.folder)
    _plan, east, west, _convergence = (image.get("alt") for image in page.select("#design img"))
    assert names(east, "east")
    assert names(west, "west")
    links = page.texts("#budget .links thead th")[1:]
    assert links == ["fronthaul", "RIS link east", "RIS link west"]
    assert page.rows("#budget .links")[0][1:] == ["96", "4", "6"]
    assert names(page.text_in(".verdict"), "west", "3 dropped", without=["east"])
    assert page.rows("#changes") == [
        ["1", "1", "10 ms", "panels.west.ris_link.loss = 1"],
        ["2", "3", "30 ms", "ue.noise_dbm = -90"],
    ]
    assert ["panels.west.ris.rows", "3", "2"] in [row[:3] for row in page.rows("#settings")]
    bins = series.frame_bins(opened)
    over_time = figures.per_ue(bins, "mse"), figures.nmse(bins), figures.faults(bins)
    for figure in *over_time, figures.delays(bins, opened.scenario, 1e-3):
        (marks,) = figure.axes[0].collections
        assert [line[0, 0] for line in marks.get_segments()] == [0.5, 2.5]


@pytest.mark.slow
def test_the_encodings_loads_name_the_rate_that_holds_in_the_first_frame(tmp_path):
    keys = SMALL | {"optimizer.scheme": "no_sesd", "run.frames": 1, "run.arrays": False}
    keys["changes"] = [{"frame": 0, "set": {"fronthaul.rate_bps": 77e6}}]
    page = report(run_here(tmp_path, keys).folder)
    assert names(page.texts("#budget p")[-1], "77 Mbit/s")


@pytest.mark.slow
def test_a_radios_ports_have_their_levels_and_spectra(tmp_path):
    tone = np.exp(2j * np.pi * np.arange(4000) / 8).astype(np.complex64)
    (tone / 10).tofile(source := tmp_path / f"{MARKUP}.cf32")
    keys = SMALL | {"radio.inputs": [str(source)], "radio.sample_rate_hz": 2e5, "ue.count": 1}
    keys |= {"radio.outputs": ["{out}/ue.cf32"], "radio.noise_dbfs": 0}
    summary = run(load_scenario(overrides=keys), out=tmp_path / "run")
    page = report(summary.folder)
    assert page.figures["radio"] == 2
    sent, received = page.rows(".ports")
    assert sent == ["inputs.0", f"{MARKUP}.cf32", "−20.0", "−20.0"]
    assert received[:2] == ["outputs.0", "ue.cf32"]
    assert page.texts(".ports .bad") == [received[3]]  # its peak is past full scale
    assert page.select("#users .unmeasured")
    assert not any(map(str.isdigit, page.texts(".tile .note")[1]))  # no measured MSE
    assert str(tmp_path) not in page.html


@pytest.mark.slow
def test_without_arrays_the_json_and_the_page_say_why_there_are_no_costs(tmp_path):
    keys = SMALL | {"run.arrays": False, "run.frames": 2, "carrier.resource_blocks": 2}
    done = risemu_here("report", run_here(tmp_path, keys).folder, "--json")
    printed, page = json.loads(done.stdout), Page(tmp_path / "report.html")
    assert (printed["costs"], printed["ideal_rate"]) == (None, None)
    for told in done.stderr, printed["notes"][0], page.text:
        assert "run.arrays = true" in " ".join(told.split())
    assert names(page.texts("#users figcaption")[2], "frame 1")


@pytest.mark.slow
def test_a_long_wide_run_with_gaps_stays_small(tmp_path):
    keys = {"ue.count": 16, "ris.rows": 64, "ris.columns": 64, "frame.modulation": "64qam"}
    claim(tmp_path, load_scenario(overrides=keys | {"run.frames": 200_000}), False).release()
    rng, frames = np.random.default_rng(0), range(0, 200_000, 500)
    rows = ({"frame": f, "ue": k, "mse": rng.random()} for f in frames for k in range(16))
    write_table(tmp_path, "frames.csv", rows)
    write_table(tmp_path, "events.csv", [{"node": "aas", "event": MARKUP, "count": 2}])
    theta, symbols = np.exp(6j * rng.random(4096)), rng.normal(size=(16, 1000)) * 1j
    np.savez(tmp_path / "snapshot.npz", frame=0, theta=theta, sent=symbols, equalised=symbols)
    page = report(tmp_path)
    assert len(page.html) < 600_000
    assert names(page.text_in(".verdict"), 399)
    first_gap, *_, events = page.texts("#links li")
    assert names(first_gap, (1, 499))
    assert names(events, (MARKUP, 2))
    assert len(page.select(".clouds svg")) == 16


@pytest.mark.slow
@pytest.mark.parametrize(
    ("counts", "grade"),
    [
        ({"delivered": 1}, "good"),
        ({"dropped": 1, "lost": 1}, "fair"),
        ({"delivered": 1, "late": 1}, "bad"),
        ({"delivered": 1, "dropped": 1, "expired": 1}, "bad"),
        ({"delivered": 1, "dropped": 1, "replaced": 1}, "bad"),
        ({"dropped": 1, "unfinished": 1}, "bad"),
    ],
)
def test_loss_alone_is_not_a_failure_to_keep_up(folder, counts, grade):
    write_table(folder, "links.csv", [{"link": "ris_link", **counts}])
    assert judge(open_run(folder)).grade == grade


def test_paths_and_values_as_shown():
    assert without_folders("at tcp://h:1, '/h/u/k' or runs/x") == "at tcp://h:1, 'k' or runs/x"
    assert without_folders("/h/o'b/a b/x and /h/u/y") == "x and y"
    assert without_folders("[/h/u/x, /h/u/y]") == "[x, y]"
