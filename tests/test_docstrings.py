"""Each public function and class shows how to use it. The examples themselves run as doctests."""

import inspect
from importlib import import_module

import pytest

PUBLIC = (
    "bbu",
    "channel_emulator.files",
    "riscore",
    "riscore.signal",
    "riscore.surface",
    "risemu",
    "risemu.budget",
    "risemu.paper",
    "risemu.presets",
    "risemu.sweep",
)


@pytest.mark.parametrize("name", PUBLIC)
def test_each_public_function_and_class_has_an_example(name):
    module = import_module(name)
    offered = {name: getattr(module, name) for name in module.__all__}
    lacking = [
        f"{inspect.getmodule(thing).__name__}.{name}"
        for name, thing in offered.items()
        if callable(thing) and ">>>" not in (thing.__doc__ or "")
    ]
    assert not lacking, f"no example in {', '.join(lacking)}"
