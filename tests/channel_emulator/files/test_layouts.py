"""Reading shapes and names. Every expected matrix is one that the test itself saved."""

from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from channel_emulator.files import fit_to_file
from channel_emulator.propagation import open_draws
from channel_files import assert_draws, channels, last, offered
from naming import lines_naming, names, naming
from riscore import InputError, load_scenario
from riscore.scenario.writing import to_toml


def test_no_file_changes_nothing():
    scenario = load_scenario()
    assert fit_to_file(scenario, None) == (scenario, None)


@pytest.mark.parametrize("arrange", [dict, last])
@pytest.mark.parametrize("sizes", [(5, 6, 4, 3), (5, 16, 2, 2), (7, 8, 1, 1), (1, 9, 2, 3)])
def test_sizes_and_draws_come_from_the_file(fit, arrange, sizes):
    true = channels(*sizes)
    s, reading = fit(arrange(true))
    assert (reading.draws, s.ris.elements, s.bs.antennas, s.ue.count) == sizes
    assert reading.warnings == []
    assert_draws(s, true)


def test_fitting_again_changes_nothing_even_after_saving(fit, tmp_path):
    fitted, _ = fit(last(channels()))
    (tmp_path / "s.toml").write_text(to_toml(fitted), encoding="utf-8")
    assert fit_to_file(fitted, None)[0] == fitted
    assert fit_to_file(load_scenario(tmp_path / "s.toml"), None)[0] == fitted


def test_lone_matrices_and_vectors(fit):
    true = channels(F=1)
    assert_draws(fit({name: a[0] for name, a in true.items()})[0], true)
    true = channels(F=1, M=1, K=1)
    assert_draws(fit({name: a.squeeze() for name, a in true.items()})[0], true)


def test_a_lone_matrix_serves_every_draw(fit):
    true = channels()
    scenario, reading = fit(last(true) | {"H": true["H"][0]})
    assert_draws(scenario, true | {"H": true["H"][[0] * 5]})
    assert names(reading.lines[2], "H[n,m]", "draw")


def test_one_draw_of_a_link_serves_every_draw(fit):
    H, G, _ = channels(N=64).values()
    scenario, reading = fit({"H": H[:1], "G": G})
    assert_draws(scenario, {"H": H[[0] * 5], "G": G})
    assert "H[_,n,m]" in reading.lines[2]


@pytest.mark.parametrize(
    "parts", ["{}_real {}_imag", "{}re {}im", "Re_{} Im_{}", "{}_re_0 {}_im_0"]
)
def test_real_and_imaginary_parts_are_joined_and_never_dropped(fit, parts):
    def split(arrays):
        pairs = list(zip(parts.split(), (np.real, np.imag), strict=True))
        return {form.format(n): part(a) for n, a in arrays.items() for form, part in pairs}

    true = channels()
    scenario, reading = fit(split(true))
    assert_draws(scenario, true)
    assert reading.warnings == []
    unknown = split({"first": true["H"], "second": true["G"]})
    offers = offered(fit, unknown)
    assert all("1j*" in source for keys in offers for source in keys["channel"].values())
    assert_draws(fit(unknown, offers[0])[0], {"H": true["H"], "G": true["G"]})
    real = parts.split()[0].format
    keys = {"channel.bs_to_ris": real("H"), "channel.ris_to_ue": real("G")}
    assert "1j*" in fit(split(true), keys)[1].warnings[0]


def test_lone_parts_and_polar_parts_are_neither_read_nor_offered(fit):
    H, G, _ = channels().values()
    assert offered(fit, {"H_real": H.real, "G_real": G.real}) == []
    assert offered(fit, {"H_abs": abs(H), "H_phase": np.angle(H), "G": G}) == []


def test_a_known_name_with_a_suffix_counts_as_that_name(fit):
    true = channels(N=16)
    H, G, D = true.values()
    assert_draws(fit({"H_train": H, "G_train": G, "D1": D})[0], true)
    assert_draws(fit({"G_all": H, "h_r_all": G, "HdAll": D})[0], true)
    first = offered(fit, {"G_all": H[0], "Hr_all": G[0].T, "Hd_all": D[0].T})[0]
    assert list(first["channel"].values()) == ["G_all[n,m]", "Hr_all[n,k]", "Hd_all[m,k]"]
    assert offered(fit, {"H_train": H, "H_test": H, "G": G})
    assert_draws(fit({"H": H, "H_est": 2 * H, "G": G, "D_all": D})[0], {"H": H, "D": 0 * D})


def test_panels_share_out_the_files_elements(fit):
    true, panels = channels(N=12), {"panels.west.ris.elements": 8, "panels.east.ris.elements": 4}
    for keys in panels, {"ris.rows": 2, "ris.columns": 4, "panels.a": {}, "panels.b.ris.rows": 1}:
        assert_draws(fit(true, keys)[0], true)
    assert names(fit(true, panels)[1].lines[1], ("east", "2 × 2", 0, 3, "west", "2 × 4", 4, 11))
    with pytest.raises(InputError, match=r"panels\.west\.ris\.elements = 9"):
        fit(true, panels | {"panels.west.ris.elements": 9})


def test_an_axis_of_length_one_may_be_dropped(fit):
    true = channels(M=1)
    assert_draws(fit(true | {"H": true["H"][..., 0], "D": true["D"][..., 0]})[0], true)


def test_a_column_for_each_draw_needs_keys(fit):
    true = channels(M=1, K=1)
    columns = {"H": true["H"][:, :, 0].T, "G": true["G"][:, 0].T}
    keys = {"channel.draws_axis": "last", "channel.transpose": "G"}
    whole, single = offered(fit, columns, keys)
    assert whole == {"channel": {"bs_to_ris": "H[n,m]", "ris_to_ue": "G[n,k]"}}
    assert_draws(fit(columns, keys | single)[0], {"H": true["H"], "G": true["G"]})


def test_the_direct_link_can_be_absent_blocked_or_required(fit):
    true = channels()
    none = {"D": np.zeros_like(true["D"])}
    reflected = {"H": true["H"], "G": true["G"]}
    assert_draws(fit(reflected)[0], true | none)
    assert_draws(fit(true | {"D": np.nan}, {"channel.direct": False})[0], true | none)
    with pytest.raises(InputError, match=r"channel\.direct = true.*channel\.bs_to_ue"):
        fit(reflected, {"channel.direct": True})
    other = reflected | {"los": true["D"]}
    assert "channel.bs_to_ue" in fit(other)[1].warnings[0]
    assert_draws(fit(other, {"channel.bs_to_ue": "los"})[0], true)


def test_published_names_with_conjugate_transposes(fit):
    true = channels()
    H, G, D = true.values()
    saved = last({"G": H, "h_r": G.conj().mT, "Hd": D.conj().mT})
    stated = offered(fit, saved)[0]
    assert list(stated["channel"].values()) == ["G[n,m,d]", "h_r[n,k,d]", "Hd[m,k,d]"]
    assert_draws(fit(saved, stated | {"channel.conjugate": "h_r,bs_to_ue"})[0], true)
    keys = {"channel.transpose": ["h_r", "Hd"]}
    assert "channel.conjugate" in fit(saved, keys)[1].warnings[0]
    scenario, reading = fit(saved, keys | {"channel.conjugate": "[h_r, Hd]"})
    assert_draws(scenario, true)
    assert reading.warnings == []


def test_a_square_variable_of_another_name_may_be_either_way_round(fit):
    true = channels(N=3)
    saved = {"G": true["H"], "Hr": true["G"].mT}
    straight, turned = offered(fit, saved)
    assert_draws(fit(saved, straight)[0], {"G": true["G"].mT})
    assert_draws(fit(saved, turned)[0], {"G": true["G"]})


@pytest.mark.parametrize("M", [3, 4])
def test_exchanged_names_are_never_guessed(fit, M):
    true = channels(N=16, M=M)
    saved = {"G": true["H"], "H": true["G"]}
    keys = {"channel": {"bs_to_ris": "G", "ris_to_ue": "H"}}
    assert {"channel": {"bs_to_ris": "G[d,n,m]", "ris_to_ue": "H[d,k,n]"}} in offered(fit, saved)
    assert_draws(fit(saved, keys)[0], {"H": true["H"], "G": true["G"]})


def test_draws_first_or_last_is_never_guessed(fit):
    true = channels(F=3, N=4, M=4, K=3)
    assert_draws(fit(true)[0], true)  # D fits one way only
    del true["D"]
    at_start, at_end = offered(fit, true)
    assert_draws(fit(true, at_start)[0], true)
    assert_draws(fit(true, at_end)[0], {"H": np.moveaxis(true["H"], -1, 0)})
    assert_draws(fit(true, {"ris.rows": 2})[0], true)


def test_a_runs_arrays_have_frames_first_though_all_sizes_coincide(fit):
    true = channels(4, 4, 4, 4)
    rest = {"W": np.ones((4, 4, 4)), "theta": np.ones((4, 4)), "frame": np.arange(4)}
    assert_draws(fit(true | rest)[0], true)


@pytest.mark.parametrize(
    ("N", "keys", "shape"),
    [
        (100, {}, (10, 10)),
        (32, {}, (4, 8)),
        (7, {}, (1, 7)),
        (32, {"ris.elements": 32}, (4, 8)),
        (32, {"ris.rows": 2}, (2, 16)),
        (32, {"ris.columns": 2}, (16, 2)),
        (32, {"ris.group_rows": 8}, (8, 4)),
    ],
)
def test_the_surfaces_shape(fit, N, keys, shape):
    ris = fit(channels(N=N), keys)[0].ris
    assert (ris.rows, ris.columns) == shape


def test_too_few_draws(fit):
    scenario, reading = fit(channels())
    assert scenario.run.frames == 5
    assert "run.frames" in reading.lines[-1]
    assert fit(channels(F=30))[0].run.frames == 20
    assert fit(channels(), {"run.frames": 5}, needed=5)[1].draws == 5
    with pytest.raises(InputError, match=r"--frames.* 5"):
        fit(channels(), {"run.frames": 6})
    with pytest.raises(InputError, match=r"--draws.* 5"):
        fit(channels(), needed=6)
    with pytest.raises(InputError, match=naming("draw 5")):
        open_draws(scenario)(5)


def test_draws_repeat_on_request(fit):
    true = channels(F=2)
    scenario, reading = fit(true, {"channel.repeat": True})
    assert scenario.run.frames == 20
    assert "not independent" in reading.warnings[0]
    assert_draws(scenario, {"H": true["H"][[0, 1, 0, 1, 0]]})


@pytest.mark.parametrize(
    ("changes", "keys", "message"),
    [
        ({"G": np.ones((5, 3, 7))}, {}, r"G \(5, 3, 7\).*G \(K, N\)"),
        ({"G": np.ones((7, 3, 6))}, {}, r"G \(7, 3, 6\)"),
        ({"D": np.ones((5, 2, 4))}, {}, r"channel\.direct = false"),
        ({"H": np.ones((5, 6, 4, 7, 7, 7))}, {}, r"channel\.bs_to_ris"),
        ({"H": np.ones((0, 6, 4))}, {}, r"H \(0, 6, 4\)"),
        ({"H": np.zeros((5, 6, 4)), "D": np.zeros((5, 3, 4))}, {}, r"\bzero\b"),
        ({"H": np.ones((5, 6, 300)), "D": np.ones((5, 3, 300))}, {}, r"bs\.antennas.* to 256"),
        ({"Hr": np.ones((5, 3, 6))}, {}, r"Hr \(5, 3, 6\).*channel\.bs_to_ris"),
        ({"Hd": np.ones((5, 3, 4))}, {}, r"\bD\b.*\bHd\b.*channel\.bs_to_ue"),
        (
            {},
            {"channel.ris_to_ue": "g", "channel.bs_to_ris": "H"},
            r"channel\.ris_to_ue = 'g'.*H \(",
        ),
        ({}, {"channel.bs_to_ue": "G"}, r"channel\.bs_to_ue = "),
        ({}, {"channel.conjugate": "Hr"}, r"channel\.conjugate.*Hr"),
        ({}, {"channel.draws_axis": "last"}, r"H\[d,n,m\]"),
        ({}, {"bs.antennas": 8}, r"M = 4.*bs\.antennas = 8"),
        ({}, {"ue.count": 2}, r"K = 3.*ue\.count = 2"),
        ({}, {"ris.rows": 4}, r"N = 6.*ris\.rows = 4"),
        ({}, {"ris.rows": 2, "ris.columns": 2}, r"ris\.rows = 2.*ris\.columns = 2"),
        ({}, {"ris.elements": 12}, r"N = 6.*ris\.elements = 12"),
        ({}, {"optimizer.weights": [1, 1]}, r"optimizer\.weights\D+2\b"),
    ],
)
def test_refusals(fit, changes, keys, message):
    with pytest.raises(InputError, match=rf"channel\.file .*c\.npz: .*{message}"):
        fit(channels() | changes, keys)


def test_gains_and_snr_are_those_of_the_closed_form(fit):
    text = "\n".join(fit({"H": np.full((100, 10), 1e-3), "G": np.full((2, 100), 1e-4j)})[1].lines)
    assert lines_naming(text, "H (100, 10)", "float64", "H[n,m]", "-60.0 dB")
    assert lines_naming(text, "G (2, 100)", "complex128", "G[k,n]", "-80.0 dB")
    assert lines_naming(text, "SNR", ("10.0 dB", "40.0 dB"))


def test_unused_variables_are_named_without_advice(fit):
    _, reading = fit(channels() | {"N": np.uint8([6]), "note": np.array([{}]), "a\nb": 1})
    assert any(line.endswith(" N (1,), note, 'a\\nb' ()") for line in reading.lines)


def test_absurd_snr_is_warned_of(fit):
    true = channels()
    normalised = true | {name: true[name] / 1e-13**0.5 for name in "GD"}
    assert "ue.noise_dbm = 30" in fit(normalised)[1].warnings[0]
    mended, plain = fit(normalised, {"ue.noise_dbm": 30})[1], fit(true)[1]
    assert mended.warnings == []
    assert mended.lines[5].partition(":")[2] == plain.lines[5].partition(":")[2]
    assert "bs.power_dbm" in fit({n: abs(a) ** 2 for n, a in true.items()})[1].warnings[0]


def test_a_changed_file_is_read_again_and_an_unchanged_one_is_not(tmp_path, monkeypatch):
    true = channels()
    savemat(tmp_path / "c.mat", last(channels(F=2)))
    scenario = load_scenario(overrides={"channel.file": tmp_path / "c.mat"})
    open_draws(scenario)
    savemat(tmp_path / "c.mat", last(true))
    open_draws(scenario)(0).H[:] = 0
    monkeypatch.delattr(Path, "open")
    assert_draws(scenario, true)


def test_a_ray_tracers_file_of_single_precision_with_notes_reads_without_a_warning(tmp_path):
    true = {name: a.astype("c8") for name, a in channels(F=12, N=64).items()}
    notes = {"frequency_hz": 6e10, "ue_positions_m": np.ones((3, 3, 12)), "source": "a hall"}
    savemat(tmp_path / "c.mat", last(true) | notes, do_compression=True)
    scenario, reading = fit_to_file(load_scenario(overrides={"channel.file": tmp_path / "c.mat"}))
    assert reading.warnings == []
    assert_draws(scenario, {name: a.astype(complex) for name, a in true.items()})
