import codecs
import errno
import os
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from naming import naming
from riscore import InputError, Scenario, load_scenario
from riscore.scenario.loading import parse_assignment
from riscore.scenario.writing import to_toml

TEXT = '# Büro\n[bs]\npower_dbm = 32.5\n[channel]\nfile = "büro.mat"\n'


@pytest.fixture
def load(tmp_path):
    def load(content, overrides=None):
        file = tmp_path / "s.toml"
        file.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_scenario(file, overrides)

    return load


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (b"", "utf-16-le"),
        (b"", "utf-16-be"),
        (codecs.BOM_UTF32_LE, "utf-32-le"),
    ],
)
def test_encodings_and_line_ends_read_alike(load, tmp_path, mark, encoding, line_end):
    scenario = load(mark + TEXT.replace("\n", line_end).encode(encoding))
    assert (scenario.bs.power_dbm, scenario.channel.file) == (32.5, tmp_path / "büro.mat")


def test_a_code_page_is_harmless_in_a_comment_and_refused_in_a_value(load):
    assert load("bs.power_dbm = 7 # Büro".encode("cp1252")).bs.power_dbm == 7
    with pytest.raises(InputError, match=naming("line 5", "UTF-8")):
        load(TEXT.encode("cp1252"))
    with pytest.raises(InputError, match=naming("utf-16")):
        load(TEXT.encode("utf-16")[:-1])


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (r'"data\new.mat"', "data/new.mat"),
        (r'"data\test\b\f\r.mat"', "data/test/b/f/r.mat"),
        (r'"data\\new.mat"', "data/new.mat"),
        (r"'data\new.mat'", "data/new.mat"),
        (r'".\Users\new\x.mat"', "Users/new/x.mat"),
        (r'"data\users\" # a "folder"', "data/users"),
        (r'"b\u00fcro.mat"', "büro.mat"),
        ('" x.mat "', "x.mat"),
    ],
)
def test_paths_are_read_as_meant_and_relative_to_the_file(load, tmp_path, written, meant):
    assert load(f"[channel]\nfile = {written}\n").channel.file == tmp_path / meant


def test_the_path_that_exists_is_the_one_meant(load, tmp_path):
    (tmp_path / "new.mat").touch()
    (tmp_path / "a\\b.mat").touch()
    assert load(rf'channel.file = "{tmp_path}\new.mat"').channel.file == tmp_path / "new.mat"
    assert load(r"channel.file = 'a\b.mat'").channel.file == tmp_path / "a\\b.mat"


def test_an_override_is_relative_to_the_working_directory(load, tmp_path, monkeypatch):
    (work := tmp_path / "work").mkdir()
    monkeypatch.chdir(work)
    monkeypatch.setenv("HOME", str(tmp_path))
    assert load(TEXT, {"channel.file": "x.mat"}).channel.file == work / "x.mat"
    assert Scenario().with_overrides({"channel.file": "x.mat"}).channel.file == work / "x.mat"
    assert load(TEXT, {"channel.file": "~/x.mat"}).channel.file == tmp_path / "x.mat"
    assert load(TEXT, {"channel.file": "None"}).channel.file is None


def test_choices_take_any_letter_case(load):
    scenario = load('optimizer.scheme = "SESD_Ris"\nframe.modulation = " 16QAM"')
    assert (scenario.optimizer.scheme, scenario.frame.modulation) == ("sesd_ris", "16qam")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("optimizer.scheme = “sesd”", "straight"),
        ("optimizer.scheme = sesd", "text.* quotes"),
        ("bs.power_dbm =\u00a030", "no-break space"),
        ("bs.power_dbm = −3", "plain -"),
        ("bs.power_dbm = 30,5", "decimal point"),
        ("channel.direct = True", "lower case"),
        ("```toml", "Markdown"),
    ],
)
def test_a_syntax_error_names_its_line_and_cause(load, line, cause):
    with pytest.raises(InputError, match=rf"s\.toml: .*line 3.*{cause}"):
        load(f"# first\r\n\r\n{line}\r\nrun.seed = 1\r\n")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("bs.power = 3", r"bs\.power\b.*bs\.power_dbm"),
        ("ris.bits = 9", r"ris\.bits = 9\D+1\D+4\b"),
        (r'channel.file = "C:\new\x.mat"', r"channel\.file = C:/new/x\.mat.*Windows"),
        (r'channel.file = "a\u0000b"', r"channel\.file = .*a\\x00b"),
        ("run.seed = " + "[" * 5000, "nested"),
    ],
    ids=["key", "value", "drive", "null", "nesting"],
)
def test_refusals_name_the_file_and_the_fault(load, text, message):
    with pytest.raises(InputError, match=rf"s\.toml: .*{message}"):
        load(text)


@pytest.mark.slow
def test_the_size_limit_is_exact(load, monkeypatch):
    monkeypatch.setattr("riscore.scenario.loading.MAX_SCENARIO_BYTES", 1000)
    assert load("#" * 1000) == Scenario()
    with pytest.raises(InputError, match="1000 bytes"):
        load("#" * 1001)


def test_a_missing_file_is_refused(tmp_path):
    with pytest.raises(InputError, match=naming("absent.toml", os.strerror(errno.ENOENT))):
        load_scenario(tmp_path / "absent.toml")


def test_a_path_that_no_scenario_file_could_hold_is_refused():
    with pytest.raises(InputError, match=r"channel\.file .* UTF-8"):
        load_scenario(overrides={"channel.file": "b\udcfcro.mat"})


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("bs.power_dbm = 40", 40),
        ("ue.distance_m=[1, 2]", [1, 2]),
        ("optimizer.scheme=joint", "joint"),
        ("channel.file=2024", "2024"),
        (r'channel.file="a\new=1.mat"', r"a\new=1.mat"),
    ],
)
def test_assignments(text, value):
    assert parse_assignment(text)[1] == value


ODD = [*"\\\"' \t\n\r\b\f\x1a\x7f#=~/nuü\ufffd\ufeff\u2028😀", "file = ", "\\u0041", "none"]
odd_text = st.lists(st.sampled_from(ODD), max_size=8).map("".join)


@pytest.mark.slow
@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(file=odd_text, keys=odd_text, name=odd_text, power=st.floats(-100, 150), notes=st.booleans())
def test_a_saved_scenario_loads_as_it_was(tmp_path_factory, file, keys, name, power, notes):
    scenario = Scenario().with_overrides(
        {
            "channel.file": Path(f"absent/{file}"),
            "network.keys": Path(f"/absent/{keys}"),
            "channel.bs_to_ris": name,
            "channel.transpose": [name],
            "bs.power_dbm": power,
        }
    )
    saved = tmp_path_factory.getbasetemp() / "saved.toml"
    saved.write_bytes(to_toml(scenario, comments=notes).encode())
    assert load_scenario(saved) == scenario
