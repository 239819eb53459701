"""Each public function and class shows how to use it. The examples themselves run as doctests."""

import ast
import doctest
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


def faults(name, thing):
    """A class may be shown through whatever returns one, so only a function must be called."""
    examples = doctest.DocTestParser().get_examples(thing.__doc__ or "")
    running = [example for example in examples if not example.options.get(doctest.SKIP)]
    nodes = [node for example in running for node in ast.walk(ast.parse(example.source))]
    calls = [ast.unparse(node.func) for node in nodes if isinstance(node, ast.Call)]
    has_result = getattr(thing, "__annotations__", {}).get("return", True) is not None
    if not any(example.want or not has_result for example in running):
        yield "no example that runs and shows a result"
    if not isinstance(thing, type) and name not in (call.rpartition(".")[2] for call in calls):
        yield "no example that calls it"
    if any(ast.unparse(node).endswith("default_rng()") for node in nodes):
        yield "an example without a seed"


@pytest.mark.parametrize("package", PUBLIC)
def test_each_public_function_and_class_has_an_example_that_can_fail(package):
    module = import_module(package)
    offered = {name: getattr(module, name) for name in module.__all__}
    found = [
        f"{thing.__module__}.{name} has {fault}"
        for name, thing in offered.items()
        if callable(thing)
        for fault in faults(name, thing)
    ]
    assert not found


@pytest.mark.parametrize(
    ("text", "count"),
    [
        (">>> f(1)\n1", 0),
        (">>> f(1)", 1),
        (">>> 1 + 1\n2", 1),
        (">>> f(1)  # doctest: +SKIP\n1", 2),
        (">>> f(np.random.default_rng()).shape\n(1,)", 1),
    ],
)
def test_an_example_that_shows_nothing_is_found(text, count):
    def f(): ...

    f.__doc__ = text
    assert len(list(faults("f", f))) == count
