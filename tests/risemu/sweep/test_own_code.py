"""The user's designs and channels in sweeps."""

import hashlib
import threading

import numpy as np
import pytest

from channel_emulator.propagation import open_draws
from harness import SMALL, risemu_here, rows_of
from naming import lines_naming, naming
from riscore import InputError, RunError, load_scenario
from risemu.sweep import open_sweep
from risemu.sweep.plots import figures
from sweeping import emulate_here, own_code, sweep_here

POWERS = {"bs.power_dbm": [20, 30]}


def column(sweep, name, point):
    rows = rows_of(sweep.folder, "results.csv")
    return [float(row[name]) for row in rows if row["point"] == str(point)]


def fixed(code):
    """A design of one antenna and one UE, whose precoder's power is the same for any code."""
    return lambda seen: (np.ones((1, 1)), seen.states[[0, code]])


def fading(time_s, frequencies_hz):
    return np.full((2, 1), 1e-3), np.array([[1e-3, 1e-3 * np.exp(50j * time_s)]])


TINY = {"bs.antennas": 1, "ue.count": 1, "ris.rows": 1, "ris.columns": 2}


def test_callables_on_an_axis_meet_the_users_channel_at_each_frames_start(tmp_path):
    over = {"optimizer.scheme": [fixed(0), fixed(1)]}
    sweep = sweep_here(tmp_path, over, 4, TINY | {"channel.model": fading})
    assert sweep.over["optimizer.scheme"] == ["<callable>:lambda", "<callable>:lambda_2"]
    assert len(set(sweep.code["optimizer.scheme"].values())) == 2
    for point, sign in enumerate([1, -1]):
        gain = 1e-12 * abs(1 + sign * np.exp(50j * 0.01 * np.arange(4))) ** 2
        snr = gain * column(sweep, "power_w", point) / 1e-13
        assert column(sweep, "rate_0", point) == pytest.approx(np.log2(1 + snr), abs=1e-9)


def test_a_design_sees_the_draws_of_the_built_in_schemes_and_cannot_spoil_them(tmp_path):
    more = f"""
    def spy(seen):
        np.save(f"{tmp_path}/{{seen.frame}}.npy", seen.G)
        answer = matched(seen)
        seen.G[:] = 0
        return answer
    """
    file = own_code(tmp_path, more)
    over = {"optimizer.scheme": ["no_sesd", f"{file}:matched", f"{file}:spy"]} | POWERS
    sweep = sweep_here(tmp_path / "out", over, 2)
    drawn = open_draws(load_scenario(overrides=SMALL))
    np.testing.assert_array_equal(np.load(tmp_path / "1.npy"), drawn(1).G)
    assert column(sweep, "sum_rate", 4) == column(sweep, "sum_rate", 2)
    legend = figures(sweep)["sum_rate"].legends[0]
    assert [text.get_text() for text in legend.get_texts()] == ["no_sesd", "matched", "spy"]


def test_a_class_from_a_module_gives_the_same_offline_and_emulated(tmp_path, monkeypatch):
    more = """
    class Matched:
        def __init__(self, scenario):
            self.design = matched
        def __call__(self, seen):
            return self.design(seen)
    """
    monkeypatch.syspath_prepend(own_code(tmp_path, more).parent)
    keys = SMALL | {"optimizer.scheme": "mine:Matched", "csi.error_db": -10}
    keys |= {"carrier.resource_blocks": 5, "channel.profile": "tdl_a"}
    over = {"carrier.blocks_per_precoder": [1, 2]}
    offline = sweep_here(tmp_path / "offline", over, 2, keys)
    emulated = emulate_here(tmp_path / "emulated", over, 2, keys)
    for point, bands in enumerate([5, 3]):
        assert column(offline, "precoder_bits", point) == [bands * 2 * 4 * 3 * 2] * 2
        for name in {*offline.metrics} & {*emulated.metrics} - {"design_s"}:
            expected = pytest.approx(column(offline, name, point), rel=1e-5)
            assert column(emulated, name, point) == expected, name


def test_an_exception_keeps_the_rows_before_it_and_shows_only_the_users_frames(tmp_path):
    more = """
    def flawed(seen):
        return matched(seen) if seen.frame < 3 else 1 / 0
    """
    keys = SMALL | {"optimizer.scheme": f"{own_code(tmp_path, more)}:flawed"}
    with pytest.raises(RunError, match=r"at bs\.power_dbm = 20, draw 3") as raised:
        sweep_here(tmp_path / "out", POWERS, 10, keys)
    assert str(raised.value).count('File "') == 1
    assert "in flawed\n" in str(raised.value)
    assert open_sweep(tmp_path / "out").finished == 6


@pytest.mark.slow
def test_code_may_move_but_not_change_and_reading_never_runs_it(tmp_path):
    out, ran = tmp_path / "out", tmp_path / "ran"
    file = own_code(tmp_path, f"open({str(ran)!r}, 'w').close()")
    sweep = sweep_here(out, POWERS, 1, SMALL | {"optimizer.scheme": f"{file}:matched"})
    sha256 = hashlib.sha256(file.read_bytes()).hexdigest()
    assert sweep.code == {"optimizer.scheme": {f"{file}:matched": sha256}}

    (tmp_path / "moved").mkdir()
    file = file.rename(tmp_path / "moved" / file.name)
    keys = SMALL | {"optimizer.scheme": f"{file}:matched"}
    assert sweep_here(out, POWERS, 2, keys).finished == 4

    ran.unlink()
    file.write_text(file.read_text() + "\n# changed")
    with pytest.raises(
        InputError, match=naming("optimizer.scheme = mine.py:matched", "--overwrite")
    ):
        sweep_here(out, POWERS, 3, keys)
    assert risemu_here("report", out).returncode == 0
    assert sha256 in (out / "report.html").read_text()
    assert not ran.exists()


def test_a_callable_is_known_by_what_it_does(tmp_path):
    sweep_here(tmp_path, POWERS, 1, TINY | {"optimizer.scheme": fixed(0)})
    assert sweep_here(tmp_path, POWERS, 2, TINY | {"optimizer.scheme": fixed(0)}).finished == 4
    with pytest.raises(
        InputError, match=naming("optimizer.scheme = <callable>:lambda", "--overwrite")
    ):
        sweep_here(tmp_path, POWERS, 3, TINY | {"optimizer.scheme": fixed(1)})


def test_a_callable_that_cannot_travel_is_refused_before_anything_is_written(tmp_path):
    lock = threading.Lock()
    with pytest.raises(InputError, match=r"<callable>:lambda.*FILE\.py:NAME"):
        sweep_here(tmp_path / "out", {"optimizer.scheme": [lambda seen: lock]}, 1)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("given", "warnings"), [("user.tires", 1), ("user.tries", 0), ("user.note", 0)]
)
def test_a_user_key_that_is_nearly_one_that_the_code_reads_is_pointed_out(
    tmp_path, caplog, given, warnings
):
    def design(seen):
        seen.scenario.user.get("tries", 1)
        return np.full((1, 1), seen.power_w**0.5), seen.states[[0, 0]]

    sweep_here(tmp_path, POWERS, 2, TINY | {"optimizer.scheme": design, given: 5})
    assert len(lines_naming(caplog.text, given)) == warnings
    assert len(lines_naming(caplog.text, given, "user.tries")) == warnings


def test_a_channel_that_never_changes_is_pointed_out(tmp_path, caplog):
    keys = {"optimizer.scheme": fixed(0), "channel.model": lambda _, hz: fading(0, hz)}
    sweep_here(tmp_path, POWERS, 4, TINY | keys)
    assert lines_naming(caplog.text, "channel", "time_s")
