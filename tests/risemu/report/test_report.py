"""Reports of real folders, and of copies cut short as a kill or a full disk leaves them."""

import base64
import json
import os
import re
import resource
import shutil
import signal
from functools import partial
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest

from folders import run_here
from harness import (
    ENDLESS,
    RISEMU,
    SMALL,
    flags,
    risemu,
    risemu_here,
    rows_of,
    summary_of,
    wait_until,
)
from riscore import InputError, load_scenario
from risemu import run
from risemu.costs import sampling
from risemu.folder import layout, open_run
from risemu.folder.arrays import Snapshot
from risemu.folder.claiming import claim
from risemu.folder.lock import is_locked
from risemu.report import figures, series
from risemu.report import run as run_report
from risemu.report.page import without_folders
from risemu.report.verdict import judge
from risemu.report.writing import write_report
from risemu.sweep import run_sweep
from sweeping import sweep_here

pytestmark = pytest.mark.usefixtures("short_searches")

MARKUP = "<img src=x onerror=alert(1)>&{{7*7}}$x$"
RUN_FIGURES = {
    "MSE over time",
    "SINR over time",
    "The surface’s pattern",
    "Convergence",
    "Link delay against the deadline",
}


class Page(HTMLParser):
    """A page's words and pictures. Reading one checks that it needs nothing from elsewhere."""

    def __init__(self, file):
        super().__init__()
        self.html, self.pictures, self._words = file.read_text(encoding="utf-8"), {}, []
        self.feed(self.html)
        self.text = " ".join(" ".join(self._words).split())
        assert not re.search(r"url\(|@import|https?:", self.html)

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        assert tag not in ("script", "link", "iframe", "a")
        assert not any(name.startswith("on") for name in attributes)
        if tag == "img":
            kind, content = re.fullmatch("data:image/(.*);base64,(.*)", attributes["src"]).groups()
            self.pictures[attributes["alt"]] = picture = base64.b64decode(content)
            assert kind == "png" or ElementTree.fromstring(picture).tag.endswith("svg")

    def handle_data(self, data):
        self._words.append(data)


@pytest.fixture(autouse=True)
def one_frame_weighed(monkeypatch):
    brief = sampling.Patience(frames=1, designs=10, cpu_s=10, search_s=0.2)
    monkeypatch.setattr(run_report, "weigh_costs", partial(sampling.weigh_costs, patience=brief))


def report(folder):
    write_report(folder, folder / "report.html")
    return Page(folder / "report.html")


def edit_summary(folder, **changes):
    (folder / "summary.json").write_text(json.dumps(summary_of(folder) | changes))


def write_table(folder, name, rows):
    columns = layout.TABLES[name]
    rows = [{"data_slots": 18} | row for row in rows]
    lines = [columns, *([row.get(column, 0) for column in columns] for row in rows)]
    (folder / name).write_text("".join(",".join(map(str, line)) + "\n" for line in lines))


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """One UE and one antenna, whose best surface has a closed form. The channel file is gone."""
    home = tmp_path_factory.mktemp("private place")
    H, G = np.random.default_rng(0).normal(size=(2, 6, 16, 2)) @ [3e-4, 3e-4j]
    np.savez(home / "room.npz", **{MARKUP: H[:, :, None], "G": G[:, None]})
    keys = {"channel.file": home / "room.npz", "channel.bs_to_ris": MARKUP}
    summary = run(load_scenario(overrides=keys), out=home / "run")
    (home / "room.npz").unlink()
    return summary.folder


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original, tmp_path / MARKUP)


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


def test_an_endless_run_names_no_planned_length(tmp_path):
    claim(tmp_path, load_scenario(overrides={"run.frames": "forever"}), False).release()
    assert "killed after 0 frames" in report(tmp_path).text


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
def test_a_run_that_goes_on_and_is_then_killed(start, tmp_path):
    folder = tmp_path / "run"
    launcher = start(*RISEMU, "run", *flags(ENDLESS | {"clock.mode": "realtime"}), "--out", folder)
    wait_until(lambda: len(rows_of(folder)) > 9 and (folder / "snapshot.npz").exists())
    pids = summary_of(folder)["pids"]
    for pid in launcher.process.pid, *pids.values():  # so that none can put the folder in order
        os.kill(pid, signal.SIGSTOP)
    try:
        assert "The run is still going on" in report(folder).text
        assert not (folder / "arrays.npz").exists()
    finally:
        for pid in launcher.process.pid, *pids.values():
            os.kill(pid, signal.SIGKILL)
    wait_until(lambda: not is_locked(folder))
    frames, page = len(rows_of(folder)) // 3, report(folder)
    assert f"The run was killed after {frames:,} of 1,000,000 frames" in page.text
    assert page.pictures.keys() >= RUN_FIGURES
    clock = open_run(folder).summary["clock"]  # a busy host gets no estimate
    assert ("Without limits" in page.text) == (clock["late_slots"] <= clock["slots"] / 2)
    with np.load(folder / "arrays.npz") as arrays:
        assert arrays["H"].shape == (frames, 16, 4)


@pytest.mark.slow
def test_a_run_whose_disk_fills(tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (400_000, 400_000))

    folder, keys = tmp_path / "run", ENDLESS | {"ris.rows": 64, "optimizer.scheme": "random_ris"}
    keys |= {"ris_link.rate_bps": 1e4, "fronthaul.loss": 0.2}
    done = risemu("run", *flags(keys), "--out", folder, preexec_fn=limit)
    assert done.returncode == 1
    assert f"cannot write in {folder}" in done.stderr
    assert "Traceback" not in done.stderr
    frames = 400_000 // (8 + 16 * (256 * (4 + 3 + 1) + 2 * 12))  # all that the spool holds
    assert len(rows_of(folder)) == 3 * frames

    page = report(folder)
    assert f"The run failed after {frames} of 1,000,000 frames" in page.text
    assert "cannot write in run:" in page.text
    assert "It did not keep up" in page.text
    assert page.pictures.keys() == RUN_FIGURES | {"Faults over time"}


@pytest.mark.slow
def test_a_cut_table_and_missing_or_damaged_files(folder):
    lines = (folder / "frames.csv").read_bytes().splitlines(keepends=True)
    (folder / "frames.csv").write_bytes(b"".join(lines[:3])[:-40])
    (folder / "snapshot.npz").write_bytes(b"PK\3\4")
    (folder / "convergence.csv").write_bytes(b"")
    (folder / "arrays.npz").unlink()
    edit_summary(folder, status="failed", reason=f"{MARKUP} in /home/a b/x.mat: gone")
    text = report(folder).text
    for words in (
        f"The run failed after 1 of 6 frames: {MARKUP} in x.mat: gone.",
        "summary.json counts 6 frames, but frames.csv holds only 1",
        f"Sum rate {float(rows_of(folder)[0]['rate']):.2f}",
        "snapshot.npz is damaged",
        "the folder has no arrays.npz",
        "No design’s iterations were recorded",
    ):
        assert words in text


def test_a_run_with_no_finished_frame(tmp_path):
    claim(tmp_path, load_scenario(), overwrite=False).release()
    text = report(tmp_path).text
    assert "killed after 0 of 20 frames" in text
    assert "payload 48 64" in text
    assert "kept up" not in text


def test_an_edited_table_is_refused_and_leaves_no_file(folder):
    name, old, new = "convergence.csv", ",1,", ",1,x"
    (folder / name).write_bytes((folder / name).read_text().replace(old, new).encode())
    before = set(folder.iterdir())
    with pytest.raises(InputError, match=f"{name}, row "):
        report(folder)
    assert set(folder.iterdir()) == before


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


def test_bins_hold_means_and_longest_delays_and_gaps_stay_empty(tmp_path, monkeypatch):
    monkeypatch.setattr(series, "MAX_BINS", 3)
    scenario = load_scenario(overrides={"ue.count": 1, "surface.switching_s": 5e-4})
    claim(tmp_path, scenario, overwrite=False).release()
    sinrs = {0: 1, 1: 7, 4: 3}  # Frame 5 is not finished.
    ues = [{"frame": f, "mse": 1 / (1 + s), "sinr_db": 10 * np.log10(s)} for f, s in sinrs.items()]
    write_table(tmp_path, "frames.csv", ues)
    links = [(0, 2, 1, 2e-3), (1, 1, 0, 1e-3), (4, 0, 2, ""), (5, 9, 0, 1)]
    links = [dict(zip(("frame", "delivered", "dropped", "delay_s"), r, strict=True)) for r in links]
    rows = [row | {"link": name} for row in links for name in ("fronthaul", "ris_link")]
    write_table(tmp_path, "links.csv", rows)
    bins = series.frame_bins(open_run(tmp_path))
    np.testing.assert_allclose(bins.frames, [0.5, 2.5, 4])
    np.testing.assert_allclose(bins.ues["mse"][:, 0], [5 / 16, np.nan, 1 / 4])
    np.testing.assert_allclose(10 ** (bins.ues["sinr_db"][:, 0] / 10), [11 / 5, np.nan, 3])
    np.testing.assert_allclose(bins.missed["ris_link"], [0.25, np.nan, 1])
    (strip,) = figures.per_ue(bins, "mse").axes
    np.testing.assert_allclose(strip.lines[0].get_ydata(), [5 / 16, np.nan, 1 / 4])
    _, ris_link, deadline = figures.delays(bins, scenario, 1e-3).axes[0].lines
    np.testing.assert_allclose(ris_link.get_ydata(), [2.5e-3, np.nan, np.nan])
    assert deadline.get_ydata()[0] == 1e-3


def test_convergence_shows_the_first_designs_and_averages_all(tmp_path, monkeypatch):
    monkeypatch.setattr(series, "MAX_HISTORIES", 2)
    claim(tmp_path, load_scenario(overrides={"ue.count": 1}), overwrite=False).release()
    write_table(tmp_path, "frames.csv", ({"frame": frame} for frame in range(4)))
    histories = [[9, 5, 4], [8], [7, 2], [6, 6, 2], [1]]
    rows = (
        {"frame": frame, "iteration": i, "sum_mse": mse}
        for frame, history in enumerate(histories)
        for i, mse in enumerate(history, 1)
    )
    write_table(tmp_path, "convergence.csv", rows)
    read = series.convergence(open_run(tmp_path))
    assert [history.tolist() for history in read.histories] == histories[:2]
    assert read.final_mse == 4


def test_the_pattern_runs_row_by_row_and_q_points_up():
    scenario = load_scenario(overrides={"ris.rows": 2, "ris.columns": 3})
    theta = np.array([1, -1, -1, 1, 1, 1], complex)
    (image,) = figures.pattern(theta, scenario.ris).axes[0].images
    assert image.get_array().tolist() == [[0, 1, 1], [0, 0, 0]]
    sent, got = np.full((1, 3), 0.7 + 0.7j), np.array([[0.5 + 1j, -0.5 + 0.25j, 9 + 1j]])
    (cloud,) = series.clouds(Snapshot(0, theta, sent, got), 2)
    assert (cloud.right, cloud.wrong) == ("M50 -100h0", "M-50 -25h0")
    assert (cloud.errors, cloud.outside) == (1, 1)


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


@pytest.mark.slow
def test_only_an_earlier_report_is_replaced_unasked(tmp_path):
    claim(folder := tmp_path / "run", load_scenario(), overwrite=False).release()
    (notes := tmp_path / "notes.html").write_text("mine")
    for target, message in (
        (notes, "is not a report"),
        (tmp_path, "is not a file"),
        (tmp_path / "absent" / "r.html", "cannot write .* --out"),
    ):
        with pytest.raises(InputError, match=message):
            write_report(folder, target)
    assert notes.read_text() == "mine"
    write_report(folder, notes, overwrite=True)
    write_report(folder, notes)
    assert "Bit budget" in Page(notes).text
    for other, message in ((tmp_path, "not a run's or a sweep's"), (notes, "cannot read the")):
        with pytest.raises(InputError, match=message):
            write_report(other, tmp_path / "r.html")


def test_paths_and_values_as_shown():
    assert without_folders("at tcp://h:1, '/h/u/k' or runs/x") == "at tcp://h:1, 'k' or runs/x"
    assert without_folders("/h/o'b/a b/x and /h/u/y") == "x and y"
    assert without_folders("[/h/u/x, /h/u/y]") == "[x, y]"


@pytest.mark.slow
def test_a_sweep_complete_partial_and_not_begun(tmp_path):
    files = [tmp_path / "private" / place / f"{MARKUP}.npz" for place in "ab"]
    for seed, file in enumerate(files):
        file.parent.mkdir(parents=True)
        H, G = np.random.default_rng(seed).normal(size=(2, 5, 16, 2)) * 3e-4
        np.savez(file, H=H, G=G.mT)
    over = {"channel.file": files, "bs.power_dbm": [10, 40]}
    folder = sweep_here(tmp_path / "sweep", over, 3).folder
    rows = rows_of(folder, "results.csv")
    means = np.reshape([float(row["sum_rate"]) for row in rows], (3, 4)).mean(axis=0)
    page = report(folder)
    assert f"Highest mean sum rate {means.max():.2f} ±" in page.text
    assert all(f" {mean:.2f} ±" in page.text for mean in means)
    assert f"= a/{MARKUP}.npz, b/{MARKUP}.npz" in page.text
    assert {"Sum rate", "Sum MSE"} <= page.pictures.keys()
    assert b"private" not in b"".join([page.html.encode(), *page.pictures.values()])

    lines = (folder / "results.csv").read_bytes().splitlines(keepends=True)
    (folder / "results.csv").write_bytes(b"".join(lines[:3])[:-4])
    text = report(folder).text
    assert "The sweep has 1 of 12 results" in text
    assert f"Highest mean sum rate {float(rows[0]['sum_rate']):.2f} bit/s/Hz" in text
    (folder / "results.csv").unlink()
    assert "No point has a result yet" in report(folder).text


@pytest.mark.slow
def test_a_sweep_shows_the_users_metric_and_ranks_by_the_weighted_rate(tmp_path):
    def leakage(truth, W, theta):
        return 123.0

    keys = {"ris.elements": 4, "optimizer.weights": [1, 0, 0], "optimizer.quantize": False}
    over = {"optimizer.scheme": ["no_sesd", "wmmse", "no_ris"]}
    scenario = load_scenario(overrides=keys | {"channel.direct": True})
    sweep = run_sweep(scenario, over, 2, tmp_path, metrics=[leakage], workers=1)
    page, best = report(tmp_path), max(point.mean["rate_0"] for point in sweep.points)
    assert f"Highest mean weighted sum rate {best:.2f}" in page.text
    assert "leakage" in page.pictures
    assert re.findall(r" (yes|no) 123\b", page.text) == ["yes", "no", "no"]
    assert "SINR of UE 2 (dB)" in page.text
