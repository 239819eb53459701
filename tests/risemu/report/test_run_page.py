"""What the page of a run shows."""

import json

import numpy as np
import pytest

from folders import run_here
from harness import (
    SMALL,
    risemu,
    risemu_here,
    summary_of,
)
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
    assert page.pictures.keys() == RUN_FIGURES
    for words in (
        f"risemu · run {MARKUP}",
        "It kept up All 120 messages arrived on time",
        f"Sum rate {summary['sum_rate']:.2f} bit/s/Hz",
        "Bits an update 20 4 precoder + 16 surface",
        f"Delivered the sum rate over all data slots {summary['sum_rate']:.2f}",
        "Every frame was designed again",
        "UE 0 ·",
        f"On the wire {summary['links']['fronthaul']['wire_bits'] // 6:,}",
        f"channel.bs_to_ris {MARKUP} none",
        "channel.file room.npz none",
    ):
        assert words in page.text
    assert "private place" not in page.html
    assert str(folder.parent) not in page.html
    assert "bs.power_dbm" not in page.text
    printed = json.loads(done.stdout)
    assert list(printed["costs"]) == ["bits", "solver", "csi", "hardware", "timing"]
    assert printed["delivered_rate"] == pytest.approx(summary["sum_rate"])
    lost = printed["ideal_rate"] - printed["delivered_rate"]
    assert sum(printed["costs"].values()) == pytest.approx(lost)
    assert f"The largest cost is bits, {printed['costs']['bits']:.2f} bit/s/Hz" in page.text
    assert report(folder).html == report(folder).html


@pytest.mark.slow
def test_a_carrier_with_pilots_and_the_users_own_design(tmp_path):
    (code := tmp_path / "private" / f"{MARKUP}.py").parent.mkdir()
    code.write_text("def design(seen):\n    return 9 + 0 * seen.D.mT, seen.states[[0] * 16]\n")
    keys = SMALL | {"optimizer.scheme": f"{code}:design", "csi.source": "pilots", "run.frames": 3}
    keys |= {"carrier.resource_blocks": 2, "channel.profile": "tdl_a", "run.samples": False}
    opened = run_here(tmp_path / "run", keys)
    page, summary = report(opened.folder), opened.summary
    assert page.pictures.keys() == RUN_FIGURES | {"SINR over frequency", "Error of the CSI"}
    for words in (
        f"optimizer.scheme was {MARKUP}.py:design. SHA-256 {summary['code']['optimizer.scheme']}",
        f"Net rate {summary['net_rate']:.2f}",
        f"NMSE of the CSI {summary['csi']['nmse_db']:.1f} dB".replace("-", "−"),
        "fronthaul RIS link uplink",
        "no symbols are sent",
        "3 had to be scaled down",
    ):
        assert words in " ".join(page.text.replace(" .", ".").split())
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
    assert page.pictures.keys() >= {
        "The scene from above",
        "The pattern of the surface east",
        "The pattern of the surface west",
    }
    for words in (
        "fronthaul RIS link east RIS link west payload 96 4 6",
        "On the RIS link west: 3 dropped",
        "1 1 10 ms panels.west.ris_link.loss = 1 2 3 30 ms ue.noise_dbm = -90",
        "panels.west.ris.rows 3 2",
    ):
        assert words in page.text
    bins = series.frame_bins(opened)
    over_time = figures.per_ue(bins, "mse"), figures.nmse(bins), figures.faults(bins)
    for figure in *over_time, figures.delays(bins, opened.scenario, 1e-3):
        (marks,) = figure.axes[0].collections
        assert [line[0, 0] for line in marks.get_segments()] == [0.5, 2.5]


@pytest.mark.slow
def test_a_radios_ports_have_their_levels_and_spectra(tmp_path):
    tone = np.exp(2j * np.pi * np.arange(4000) / 8).astype(np.complex64)
    (tone / 10).tofile(source := tmp_path / f"{MARKUP}.cf32")
    keys = SMALL | {"radio.inputs": [str(source)], "radio.sample_rate_hz": 2e5, "ue.count": 1}
    keys |= {"radio.outputs": ["{out}/ue.cf32"], "radio.noise_dbfs": 0}
    summary = run(load_scenario(overrides=keys), out=tmp_path / "run")
    page = report(summary.folder)
    assert page.pictures.keys() >= {"Spectrum of the inputs", "Spectrum of the outputs"}
    assert f"inputs.0 {MARKUP}.cf32 −20.0 −20.0 outputs.0 ue.cf32" in page.text
    assert "past full scale" in page.text
    assert "as measured" not in page.text
    assert str(tmp_path) not in page.html


@pytest.mark.slow
def test_without_arrays_the_json_and_the_page_say_why_there_are_no_costs(tmp_path):
    keys = SMALL | {"run.arrays": False, "run.frames": 2, "carrier.resource_blocks": 2}
    done = risemu_here("report", run_here(tmp_path, keys).folder, "--json")
    printed, page = json.loads(done.stdout), Page(tmp_path / "report.html")
    assert (printed["costs"], printed["ideal_rate"]) == (None, None)
    for told in done.stderr, printed["notes"][0], page.text:
        assert "run again with run.arrays = true" in " ".join(told.split())
    assert "Each resource block’s SINR in frame 1" in page.text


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
    for words in ("399 gaps", "absent from frame 1 to 499", "UE 15 ·", f"counted {MARKUP} 2"):
        assert words in page.text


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
