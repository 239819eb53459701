"""What every channel source must do. A model in `MODELS` is tested here by itself."""

import numpy as np
import pytest

from channel_emulator.channels.rician import RicianModel
from channel_emulator.propagation import Propagation, open_draws, open_source
from riscore import load_scenario
from riscore.scenario.settings.channel import MODELS

N, M, K, SLOTS = 6, 4, 3, 20
SMALL = {"ris.rows": 2, "ris.columns": 3, "run.frames": 6, "run.seed": 5}


def fading(time_s, frequencies_hz):
    rng = np.random.default_rng(round(time_s * 1e6))
    return rng.normal(size=(len(frequencies_hz), N, M)), rng.normal(size=(K, N)), np.ones((K, M))


SOURCES = {model: {"channel.model": model} for model in MODELS} | {
    "doppler": {"channel.doppler_hz": 30, "channel.profile": "tdl_a", "channel.direct": True},
    "still": {"channel.doppler_hz": 0},
    "file": {"channel.file": "draws.npz", "channel.draws_axis": "first"},
    "own": {"channel.model": fading},
    "uncorrelated": {"channel.correlated": False},
    "scene with doppler": {"channel.model": "scene", "channel.doppler_hz": 30},
    "walk": {
        "channel.model": "scene",
        "channel.profile": "tdl_b",
        "ue.velocities_mps": [[1, 0, 0], [0, 0, 0], [-1, 2, 0]],
    },
}


PANELS = {"ris.rows": 1, "panels.b.ris.position_m.x": 4, "panels.a.ris.azimuth_deg": 10}
FORMS = {"flat": {}, "carrier of two panels": PANELS | {"carrier.resource_blocks": 40}}


@pytest.fixture(params=FORMS)
def form(request):
    return FORMS[request.param]


@pytest.fixture(params=SOURCES)
def scenario(request, form, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    np.savez("draws.npz", H=1j * rng.normal(size=(7, N, M)), G=1j * rng.normal(size=(7, K, N)))
    return load_scenario(None, SMALL | SOURCES[request.param] | form)


def assert_same(one, other):
    for name in "HGD":
        found, expected = np.broadcast_arrays(getattr(one, name), getattr(other, name))
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-8 * abs(expected).max())


def test_shapes_have_a_block_axis_everywhere_but_in_public_draws(scenario):
    blocks = scenario.carrier.resource_blocks
    inside, public = Propagation(scenario).at(23), open_draws(scenario)(1)
    for name, shape in ("H", (N, M)), ("G", (K, N)), ("D", (K, M)):
        assert getattr(inside, name).shape == (blocks or 1, *shape)
        assert getattr(public, name).shape == ((blocks, *shape) if blocks else shape)
        assert getattr(inside, name).dtype == np.complex128
        assert np.isfinite(getattr(inside, name)).all()
    assert inside.H.any()
    assert inside.G.any()
    assert scenario.may_have_direct_link or not inside.D.any()


@pytest.mark.slow
def test_a_slot_does_not_depend_on_what_was_asked_before(scenario):
    steady, restarted = Propagation(scenario), Propagation(scenario)
    history = [steady.at(slot) for slot in range(0, 6 * SLOTS, 7)]
    for place in 16, 2, 9:
        assert_same(restarted.at(7 * place), history[place])


@pytest.mark.slow
def test_the_effective_channel_is_the_product_in_each_slot(scenario):
    propagation = Propagation(scenario)
    states = np.exp(1j * np.random.default_rng(0).uniform(0, 7, (30, N)))
    data, sounding = (np.arange(25, 55), states[[0] * 22 + [1] * 8]), (np.arange(30) // 14, states)
    for slots, thetas in data, sounding:
        each = zip(map(propagation.at, slots.tolist()), thetas, strict=True)
        expected = np.array([c.G @ np.diag(theta) @ c.H + c.D for c, theta in each])
        error = abs(propagation.effective(slots, thetas) - expected).max()
        assert error < 1e-8 * abs(expected).max()


@pytest.mark.slow
def test_csi_is_the_channel_as_it_was(scenario):
    propagation = Propagation(scenario.with_overrides({"csi.delay_s": 0.0115}))
    assert_same(propagation.csi(4), propagation.at(4 * SLOTS - 23))


def test_a_draw_repeats_and_may_be_written_to(scenario):
    source = open_source(scenario)
    spoilt = source.draw(2)
    spoilt.H[:], spoilt.G[:] = 0, 0
    assert source.draw(2).H.any()
    assert_same(source.draw(2), open_source(scenario).draw(2))


def test_it_changes_over_time_as_it_says(scenario):
    source = open_source(scenario)
    first, later, next_frame = (source.at(slot).G for slot in (SLOTS, 2 * SLOTS - 1, 2 * SLOTS))
    assert (source.doppler_hz == 0) == (first == next_frame).all()
    assert (source.doppler_hz == 0 or source.draws_anew) == (first == later).all()
    if source.draws_anew or source.independent is False:
        assert_same(source.draw(3), source.at(3 * SLOTS))


@pytest.mark.slow
def test_at_the_blocks_frequencies_the_response_is_the_effective_channel(scenario):
    propagation, slots = Propagation(scenario), np.arange(22, 40)
    thetas = np.ones((len(slots), N), complex)
    if propagation.source.delays_s(1) is None:
        assert scenario.channel.own
        return
    blocks = [0] if scenario.carrier.flat else [31, 2, 7]
    found = propagation.response(scenario.carrier.frequencies_hz[blocks])(slots, thetas)
    expected = propagation.effective(slots, thetas)[:, blocks]
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-8 * abs(expected).max())


def test_a_blocked_direct_link_is_zero(scenario):
    assert not open_draws(scenario.with_overrides({"channel.direct": False}))(1).D.any()


def test_a_hurried_run_draws_one_frame_at_a_time_for_its_radio_too(monkeypatch):
    keys = {"run.frames": 1000, "carrier.resource_blocks": 13, "channel.profile": "tdl_c"}
    response = Propagation(load_scenario(None, keys), hurried=True).response(np.zeros(2))
    bursts, draws = [], RicianModel.draws
    monkeypatch.setattr(
        RicianModel, "draws", lambda *given: bursts.append(given[1]) or draws(*given)
    )
    response(np.array([2]), np.ones((1, 64), complex))
    assert bursts == [range(1)]
