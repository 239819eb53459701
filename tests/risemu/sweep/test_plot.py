"""Figures for a paper, and the numbers beside them."""

import io
import warnings

import numpy as np
import pytest

from harness import SMALL, risemu_here, rows_of
from riscore import InputError
from risemu import plotting
from risemu.sweep.curves import MAX_STEPS, label, select
from sweeping import own_code, sweep_here

GRID = {"user.name": ["_a", "b$"], "bs.power_dbm": [30, 10, 20], "ris.bits": [1, 2]}


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plot")
    keys = SMALL | {"optimizer.scheme": f"{own_code(folder)}:matched"}
    return sweep_here(folder / "out", GRID, 4, keys, metrics={"below": lambda *_: -1})


@pytest.mark.slow
def test_a_figure_shows_the_means_and_fits_a_column_in_greyscale(sweep):
    figure = sweep.plot(x="bs.power_dbm", y="min_rate", by="user.name", where={"ris.bits": 2})
    (axes,), rates = figure.axes, [point.mean["min_rate"] for point in sweep.points]
    assert axes.lines[1].get_xydata().tolist() == [[10, rates[9]], [20, rates[11]], [30, rates[7]]]
    band = axes.collections[1].get_paths()[0].vertices
    assert band[:, 1].max() == max(
        p.mean["min_rate"] + p.ci95["min_rate"] for p in sweep.points[7::2]
    )
    assert [text.get_text() for text in axes.get_legend().get_texts()] == ["_a", r"b\$"]
    for look in "get_marker", "get_linestyle":
        assert len({getattr(line, look)() for line in axes.lines}) == 2
    assert figure.get_figwidth() == 3.5


def test_other_keys_get_panels_and_several_can_share_the_curves(sweep):
    assert [axes.get_title()[-3:] for axes in sweep.plot(by="user.name").axes] == ["= 1", "= 2"]
    (curves,) = select(sweep, by=["user.name", "bs.power_dbm"], labels={"_a": "A"}).panels.values()
    assert [*curves][:2] == ["A, P = 30 dBm", "A, P = 10 dBm"]
    chart = select(sweep, x="user.name", y="loss_pct")
    assert (chart.choices, len(chart.panels)) == (["_a", r"b\$"], 2)


def test_a_baseline_that_ignores_the_other_key_is_drawn_once(tmp_path):
    def fixed(seen):
        return [[0.1] * 3] * 4, None

    def tuned(seen):
        return [[seen.scenario.user["gain"]] * 3] * 4, None

    over = {"user.gain": [0.1, 0.2], "optimizer.scheme": [fixed, tuned], "bs.power_dbm": [30]}
    sweep = sweep_here(tmp_path, over, 1, SMALL | {"optimizer.quantize": False})
    chart = select(sweep, "bs.power_dbm", by=[*over][:2])
    assert [*chart.panels[""]] == ["fixed", "gain = 0.1, tuned", "gain = 0.2, tuned"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "mark"), [("pdf", b"%PDF"), ("svg", b"<svg"), ("PNG", b"\x89PNG")]
)
def test_the_command_saves_the_figure_and_its_numbers(sweep, tmp_path, kind, mark):
    file = tmp_path / "new" / f"figure.{kind}"
    chosen = "--x", "bs.power_dbm", "--y", "sum_rate", "--by", "ris.bits", "--where", "user.name=_a"
    more = "--log-y", "--label", "sum_rate=$R$", "--size", "3x2"
    assert risemu_here("plot", sweep.folder, *chosen, *more, "--out", file).returncode == 0
    assert mark in file.read_bytes()[:400]
    assert b"/Type3" not in file.read_bytes()
    plotted, summary = rows_of(file.parent, "figure.csv"), rows_of(sweep.folder, "summary.csv")
    assert len(plotted) == 6
    assert all(any(row.items() <= point.items() for point in summary) for row in plotted)


@pytest.mark.slow
def test_a_distribution_has_each_draw_and_replaces_only_a_figures_numbers(sweep, tmp_path):
    where = {"user.name": "_a", "ris.bits": 1, "bs.power_dbm": [30, 10]}
    for _ in range(2):
        figure = sweep.plot(y="sinr_db_0", cdf=True, where=where, out=tmp_path / "cdf.svg")
    rows = rows_of(tmp_path, "cdf.csv")[:4]
    draws = [row for row in rows_of(sweep.folder, "results.csv") if row["point"] == "0"]
    assert [row["sinr_db_0"] for row in rows] == sorted((d["sinr_db_0"] for d in draws), key=float)
    assert [row["cdf"] for row in rows] == ["0.25", "0.5", "0.75", "1"]
    assert figure.axes[0].lines[0].get_ydata().tolist() == [0, 0.25, 0.5, 0.75, 1]


def test_a_long_distribution_is_thinned_and_keeps_its_tail(sweep, monkeypatch):
    samples = np.random.default_rng(0).permutation(100_000) + 1.0
    monkeypatch.setattr(type(sweep), "per_draw", lambda *_: [samples] * 12)
    curve = next(iter(next(iter(select(sweep, cdf=True).panels.values())).values()))
    assert len(curve.x) <= MAX_STEPS
    assert (curve.x[:3], curve.x[-1]) == ([1, 2, 3], 100_000)
    assert curve.y == pytest.approx(np.divide(curve.x, 100_000))


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"x": "ue.count"}, "--x ue.count.*bs.power_dbm"),
        ({"y": "rate"}, "--y rate.*sum_rate"),
        ({"y": "loss_pct", "cdf": True}, "--y loss_pct"),
        ({"by": "ris"}, "--by ris"),
        ({"x": "ris.bits", "by": "ris.bits"}, "ris.bits"),
        ({"where": {"ris.bits": 3}}, "--where ris.bits"),
        ({"labels": {"jiont": "Ours"}}, "--label jiont"),
        ({"labels": {"sum_rate": r"$\nonsense$"}}, "--label"),
        ({"y": "below", "log_y": True}, "--log-y.*below"),
        ({"x": "user.name", "log_x": True}, "--log-x.*user.name"),
        ({"size": (0, 3)}, "--size"),
        ({"out": "figure.doc"}, "--out"),
        ({"out": "results.pdf"}, "results.csv"),
        ({"out": "summary.png"}, "summary.csv"),
    ],
)
def test_a_bad_figure_is_refused_and_nothing_is_lost(sweep, monkeypatch, options, named):
    monkeypatch.chdir(sweep.folder)
    before = {file: file.stat().st_mtime_ns for file in sweep.folder.iterdir()}
    with pytest.raises(InputError, match=named):
        sweep.plot(**options)
    assert {file: file.stat().st_mtime_ns for file in sweep.folder.iterdir()} == before


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("ris.position_m.x", "RIS position x (m)"),
        ("csi.error_db", "CSI error (dB)"),
        ("fronthaul.rate_bps", "Fronthaul rate (bit/s)"),
        ("secrecy_rate", "Secrecy rate"),
        ("sinr_db_2", "SINR of UE 2 (dB)"),
    ],
)
def test_keys_and_columns_are_spelled_out_with_their_units(name, words):
    assert label(name) == words


@pytest.mark.slow
def test_letters_that_no_font_has_get_one_plain_warning(caplog):
    figure, (axes,) = plotting.new_figure(size=(2, 2))
    axes.set_title("提案手法 \U0010fffd")  # no font has the last
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert "\U0010fffd</text>" in plotting.render(figure, "svg").decode()
        assert not caplog.messages
        plotting.files_of({"title": figure})
        figure.savefig(io.BytesIO(), format="pdf")
    assert len(caplog.messages) == 1
