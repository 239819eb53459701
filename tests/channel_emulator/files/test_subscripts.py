"""Stated and guessed subscripts. Every expected matrix is one that the test itself saved."""

import errno
import os
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from channel_emulator.files import fit_to_file
from channel_files import assert_draws, channels, keys_in, offered
from in_memory import emulate
from naming import names, naming
from riscore import InputError, load_scenario

KEYS = "channel.bs_to_ris", "channel.ris_to_ue", "channel.bs_to_ue"


def stating(*sources):
    return dict(zip(KEYS, sources, strict=False))


def pairs(array):
    return np.stack([array.real, array.imag], axis=-1)


def on_a_carrier(F=2, R=7):
    return {name: a.reshape(F, R, *a.shape[1:]) for name, a in channels(F * R, N=16).items()}


def as_sionna_gives(true):
    H, G, D = (np.moveaxis(a[0], 0, -1) for a in true.values())
    return {
        "bs_ris_cfr": H[None, :, None, :, None],
        "ris_ue_cfr": G[:, None, None, :, None],
        "bs_ue_cfr": D[:, None, None, :, None],
        "frequencies_hz": np.arange(7) * 360e3,
    }


@settings(max_examples=25)
@given(st.permutations(range(7)), st.permutations(range(7)))
def test_any_order_of_axes_can_be_stated(fit, first, second):
    true, saved, sources = on_a_carrier(), {}, []
    for name, matrix, order in ("H", "nm", first), ("G", "kn", second):
        spare = np.stack([np.ones_like(pairs(true[name])), pairs(true[name])], axis=-1)
        saved[name] = spare[..., None].transpose(order)
        sources.append(f"{name}[{','.join(f'df{matrix}c1_'[axis] for axis in order)}]")
    scenario, _ = fit(saved, stating(*sources))
    assert scenario.carrier.resource_blocks == 7
    assert_draws(scenario, {"H": true["H"], "G": true["G"]})


def test_links_and_their_parts_may_have_files_of_their_own(tmp_path, monkeypatch):
    true = channels(M=1, K=1)
    monkeypatch.chdir(tmp_path)
    savemat("first hop.mat", {"re": true["H"][0].real, "im": true["H"][0].imag})
    np.save("real.npy", true["G"][:, 0].T.real)
    np.save("imag.npy", true["G"][:, 0].T.imag)
    np.savez("direct.npz", only=true["D"].ravel())
    sources = "first hop.mat:re + 1j*im[n]", "real.npy+1j*imag.npy[ N, d ]", "direct.npz[d]"
    scenario, reading = fit_to_file(load_scenario(None, stating(*sources)))
    monkeypatch.chdir(tmp_path.parent)
    assert_draws(scenario, true | {"H": true["H"][[0] * 5]})
    files = ["first hop.mat", "real.npy", "imag.npy", "direct.npz"]
    assert scenario.channel.files == tuple(tmp_path / name for name in files)
    assert names(reading.lines[2], "im[n,_]", "draw")
    with pytest.raises(InputError, match=naming("absent.npy", os.strerror(errno.ENOENT))):
        fit_to_file(scenario.with_overrides({KEYS[1]: "absent.npy"}))


def test_a_keys_file_is_relative_to_the_scenario(tmp_path):
    (tmp_path / "s.toml").write_text('[channel]\nbs_to_ris = "data\\new.mat:H[n,m]"\n')
    assert load_scenario(tmp_path / "s.toml").channel.file == Path(tmp_path, "data", "new.mat")


def test_a_name_that_looks_like_subscripts_is_still_a_name(fit):
    true = channels()
    assert_draws(fit({"H[0]": true["H"], "G": true["G"]}, stating("H[0]"))[0], {"H": true["H"]})


@pytest.mark.parametrize(
    ("arrange", "draws"),
    [
        (lambda H, G: {"H": pairs(H), "G": pairs(G)}, 2),
        (lambda H, G: {"H": H, "G": G[:, None]}, 4),
        (lambda H, G: {"H": np.full((4, 4), 1e-4), "G": H, "F": G.T}, 1),
    ],
)
def test_a_reading_that_is_as_likely_is_warned_of(fit, arrange, draws):
    true = channels(F=1, N=16, K=4)
    del true["D"]
    saved = arrange(true["H"][0], true["G"][0])
    _, reading = fit(saved)
    assert reading.draws == draws
    other, *_, kept = keys_in(reading.warnings[0])
    assert_draws(fit(saved, other)[0], true)
    assert fit(saved, kept)[1].lines[1] == reading.lines[1]
    for keys in other, kept:
        assert not keys_in(" ".join(fit(saved, keys)[1].warnings))


def test_links_that_are_conjugated_differently_are_warned_of(fit):
    H, G, D = channels().values()
    saved, keys = {"G": H, "h_rk": G.mT, "h_dk": D.mT}, {"channel.transpose": "h_rk,h_dk"}
    (warning,) = fit(saved, keys | {"channel.conjugate": "h_dk"})[1].warnings
    assert all(name in warning for name in ("h_dk", "h_rk", "channel.conjugate"))


def test_a_ue_without_a_channel_is_warned_of(fit):
    true = channels()
    true["G"][:, 1] = true["G"][3:, 2] = 0
    (warning,) = fit(true)[1].warnings
    assert names(warning, "G", ("UE 1", "UE 2", 2, 5), without=["UE 0"])


def test_axes_of_length_one_need_no_keys_and_the_guess_is_printed(fit):
    true = channels(F=1)
    scenario, reading = fit({"H": true["H"][..., None], "G": true["G"][0, :, None, :, None]})
    assert_draws(scenario, {"H": true["H"], "G": true["G"]})
    assert "G[k,_,n,_]" in reading.lines[3]


def test_a_traced_carrier_is_read_whole_or_at_one_frequency(fit):
    true = on_a_carrier(F=1)
    saved = as_sionna_gives(true)
    scenario, reading = fit(saved)
    assert (scenario.carrier.resource_blocks, reading.warnings) == (7, [])
    assert_draws(scenario, true)
    assert fit_to_file(scenario)[0] == scenario
    picks = "bs_ris_cfr[_,n,_,m,_,5]", "ris_ue_cfr[k,_,_,n,_,5]", "bs_ue_cfr[k,_,_,m,_,5]"
    assert_draws(fit(saved, stating(*picks))[0], {name: a[:, 5] for name, a in true.items()})
    with pytest.raises(InputError, match=r"channel\.ris_to_ue = "):  # and not read as 7 draws
        fit(saved, stating(picks[0], "ris_ue_cfr"))
    with pytest.raises(InputError, match=r"7.*carrier\.resource_blocks = 3"):
        fit(saved, stating(*(p.replace("5", "f") for p in picks)) | {"carrier.resource_blocks": 3})


@pytest.mark.parametrize("names", [("H", "G"), ("a", "b")])
def test_the_first_offer_of_a_refusal_works_when_pasted(fit, names):
    true = on_a_carrier()
    saved = dict(zip(names, (true["H"], true["G"].mT), strict=True))
    assert_draws(fit(saved, offered(fit, saved)[0])[0], {"H": true["H"], "G": true["G"]})


def test_a_last_axis_that_may_be_tones_or_draws_is_never_guessed(fit):
    H, G, _ = (np.moveaxis(a[0], 0, -1) for a in on_a_carrier(F=1).values())
    sources = {keys["channel"]["ris_to_ue"] for keys in offered(fit, {"H": H, "G": G[:, None]})}
    assert sources >= {"G[k,_,n,f]", "G[k,_,n,d]"}


def test_traced_time_steps_are_draws(fit):
    true = on_a_carrier()
    saved = {name: array.transpose(2, 3, 0, 1)[:, None] for name, array in true.items()}
    assert_draws(fit(saved | {"frequencies": np.arange(7)})[0], true)


def test_a_column_for_each_draw_on_both_hops_is_offered(fit):
    true = channels(F=40, N=64, M=1, K=1)
    saved = {"H": true["H"][..., 0].T, "G": true["G"][:, 0].T}
    assert {"channel": {"bs_to_ris": "H[n,d]", "ris_to_ue": "G[n,d]"}} in offered(fit, saved)


def test_on_a_carrier_a_first_axis_of_its_length_is_the_blocks(fit):
    true, keys = on_a_carrier(F=1), {"carrier.resource_blocks": 7}
    assert_draws(fit({name: a[0] for name, a in true.items()}, keys)[0], true)
    flat = channels()
    assert_draws(fit(flat, keys)[0], {"H": flat["H"][:, None].repeat(7, axis=1)})


def test_a_carriers_run_can_be_played_again_from_its_arrays(fit):
    keys = {"carrier.resource_blocks": 4, "ue.count": 4, "run.frames": 4, "run.samples": False}
    keys |= {
        "ris.rows": 2,
        "ris.columns": 2,
        "optimizer.scheme": lambda _: ([np.eye(4) / 2] * 4, None),
    }
    results = emulate(keys | {"channel.profile": "tdl_b"})
    saved = {name: np.array([r.applied[name] for r in results]) for name in results[0].applied}
    scenario, _ = fit(saved | {"frame": np.arange(4)})
    assert_draws(scenario, {"H": saved["H"], "G": saved["G"]})
    again = emulate(keys | {"channel.file": scenario.channel.file})
    np.testing.assert_allclose(again.per_ue("mse"), results.per_ue("mse"))


@pytest.mark.parametrize(
    "axes", ["d,n,k", "d,n,__import__('os')", "d,n,n", "n,m", "_,n,m", "c,n,m", "5,n,m", "d,m,n"]
)
def test_wrong_subscripts_are_named_and_right_ones_are_offered(fit, axes):
    with pytest.raises(InputError, match=re.escape(source := f"H[{axes}]")) as refusal:
        fit(channels(), stating(source, "G[d,k,n]", "D[d,k,m]"))
    assert_draws(fit(channels(), keys_in(str(refusal.value))[0])[0], channels())


def test_two_parts_must_be_real_and_alike(fit):
    with pytest.raises(InputError, match=r"channel\.bs_to_ris.*\(6, 4\).*\(4, 6\)"):
        fit(channels() | {"a": np.ones((6, 4)), "b": np.ones((4, 6))}, stating("a+1j*b", "G"))
