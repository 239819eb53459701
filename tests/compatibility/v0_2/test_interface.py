"""Every public name, argument, flag, key and preset of 65b7d1c, and what its seeds gave."""

import json
from itertools import takewhile

import pytest

from compatibility.comparing import assert_holds
from compatibility.outside import risemu
from compatibility.v0_2.interface import describe, flags_of
from compatibility.v0_2.scenarios import RELEASED, SEEDED, results_of
from riscore import Scenario, load_scenario
from risemu.presets import load_preset


def recorded(name):
    return json.loads((RELEASED / f"{name}.json").read_text())


NAMES, DEFAULTS = recorded("names"), recorded("defaults")
CHOICES = {
    "optimizer.scheme": ["codebook", "package.module:name"],
    "channel.model": ["rician", "package.module:Name"],
    "channel.profile": ["tdl_a", "tdl_b", "tdl_c"],
    "csi.source": ["ideal", "pilots"],
    "csi.prediction": ["autoregressive"],
    "csi.table": ["stored", "sent"],
    "csi.estimator": ["adaptive", "rank_one", "least_squares"],
}


def assert_takes_every_call(now, before):
    def defaults(arguments):
        return dict(argument.partition("=")[::2] for argument in arguments if argument != "*")

    def in_order(arguments):
        return list(defaults(takewhile(lambda argument: argument[0] != "*", arguments)))

    assert in_order(now)[: len(in_order(before))] == in_order(before)
    was = defaults(before)
    assert defaults(now).keys() >= was.keys()
    for name, default in defaults(now).items():
        if name not in was:
            assert default or name == "**", f"{name} is new, and has no default"
        elif was[name]:
            assert default == was[name] or (default and was[name] == "..."), name


@pytest.mark.parametrize("name", NAMES)
def test_a_name_keeps_its_arguments_and_members(name):
    before, now = NAMES[name], describe(name)
    assert_takes_every_call(now.get("arguments", []), before.get("arguments", []))
    for member, arguments in before.get("members", {}).items():
        assert member in now["members"]
        assert_takes_every_call(now["members"][member] or [], arguments or [])


@pytest.mark.parametrize(("command", "flags"), recorded("flags").items())
def test_a_command_keeps_its_flags(command, flags):
    assert set(flags_of(command)) >= set(flags)


def test_every_key_keeps_its_default_and_its_choices():
    written = load_scenario(RELEASED / "init.toml")
    for scenario in Scenario(), written, load_scenario(overrides=DEFAULTS):
        assert scenario.to_keys().items() >= DEFAULTS.items()
    for key, choices in CHOICES.items():
        for choice in choices:
            assert Scenario().with_overrides({key: choice}).to_keys()[key] == choice


@pytest.mark.parametrize(("name", "keys"), recorded("presets").items())
def test_a_preset_keeps_its_keys_and_its_budget(name, keys):
    assert load_preset(name).to_keys().items() >= (DEFAULTS | keys).items()
    before = recorded("budgets")[name]
    now = json.loads(risemu("budget", "--preset", name, "--json"))
    assert now.keys() >= before.keys()
    for field in "precoder_bits", "ris_bits", "clock", "links":
        assert_holds(now[field], before[field])


@pytest.mark.slow
@pytest.mark.parametrize("name", SEEDED)
def test_a_seed_gives_the_same_results(name):
    before = recorded("seeded")[name]
    for column, values in results_of(SEEDED[name]).items():
        assert values == pytest.approx(before[column], rel=1e-4, nan_ok=True), column
