import tomllib
from importlib.metadata import version

import pytest

from harness import risemu_here
from riscore import load_scenario
from risemu.presets import load_preset, names


@pytest.mark.parametrize("name", names())
def test_each_preset_is_listed_and_init_prints_it(tmp_path, name):
    (line,) = [
        line for line in risemu_here("presets").stdout.splitlines() if line.split()[0] == name
    ]
    assert line.endswith(".")
    (file := tmp_path / "s.toml").write_text(risemu_here("init", "--preset", name).stdout)
    assert load_scenario(file).to_keys() == load_preset(name).to_keys()


def test_set_comes_before_the_preset():
    done = risemu_here("init", "--preset", "OpenSourceRIS", "--set", "frame.slot_s=20ms")
    frame = tomllib.loads(done.stdout)["frame"]
    assert (frame["slot_s"], frame["slots"]) == (0.02, 30)


def test_an_unknown_preset_is_refused_with_the_choices():
    done = risemu_here("run", "--preset", "../pyproject")
    assert done.returncode == 2
    assert "opensourceris" in done.stderr


def test_version():
    assert risemu_here("--version").stdout == f"risemu {version('risemu')}\n"


@pytest.mark.parametrize(
    ("arguments", "way_out"),
    [
        ("realtime", "--preset realtime"),
        ("--preset pilots --set channel.model=mine.py:walk", "--set channel.doppler_hz=none"),
        ("--preset pilots --set channel.file=traced.npz", "--set channel.doppler_hz=none"),
        ("--set channel.file=mine.py:walk", "as channel.model"),
        ("--set ris.groups=16", "ris.group_rows and ris.group_columns"),
    ],
)
def test_a_likely_slip_is_shown_the_way_out(arguments, way_out):
    done = risemu_here("budget", *arguments.split())
    assert done.returncode == 2
    assert way_out in done.stderr
