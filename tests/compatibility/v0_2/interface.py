"""The public names, each described as plain data: a function's arguments, a class's members."""

import dis
import inspect
import pkgutil
import re
from functools import cache

from pydantic import BaseModel

from bbu import solve_ris
from compatibility.outside import risemu
from compatibility.v0_2.scenarios import RELEASED, SMALL
from riscore import load_scenario
from risemu import Stepper, open_run
from risemu.sweep import open_sweep

PLAIN = (type(None), bool, int, float, str)


def describe(name):
    """`name` is "module:name", or one of `returned`."""
    if ":" not in name:
        thing = returned()[name]
        return {"members": _members(type(thing), methods=not name.startswith("scenario."))}
    thing = pkgutil.resolve_name(name)
    if not inspect.isclass(thing):
        return {"arguments": _arguments(thing)} if inspect.isfunction(thing) else {}
    is_made_by_hand = not issubclass(thing, BaseException | BaseModel)
    return {"arguments": _arguments(thing) if is_made_by_hand else [], "members": _members(thing)}


@cache
def returned():
    """Objects that users are handed, although no module offers their classes."""
    scenario = load_scenario(overrides=SMALL)
    with Stepper(scenario) as stepper:
        step = stepper.step(None, None)
    run = open_run(RELEASED / "finished_run")
    sections = {f"scenario.{name}": value for name, value in scenario if hasattr(value, "__dict__")}
    return sections | {
        "step": step,
        "solution": solve_ris([[1, 2]], [3], 1),
        "summary": run.summary,
        "snapshot": run.snapshot,
        "point": open_sweep(RELEASED / "sweep").points[0],
    }


def flags_of(command):
    return re.findall(r"^  (--[\w-]+)", risemu(*command.split(), "--help"), re.MULTILINE)


def _arguments(function):
    """As they are written: "name", "name=default" or, after "*", those that go by name alone."""
    written = []
    for one in inspect.signature(function).parameters.values():
        if one.kind is one.KEYWORD_ONLY and "*" not in written:
            written.append("*")
        if one.kind in (one.VAR_POSITIONAL, one.VAR_KEYWORD):
            written.append("*" if one.kind is one.VAR_POSITIONAL else "**")
        elif one.default is one.empty:
            written.append(one.name)
        else:
            default = repr(one.default) if isinstance(one.default, PLAIN) else "..."
            written.append(f"{one.name}={default}")
    return written


def _members(kind, methods=True):
    """Each method's arguments, and None for an attribute."""
    members = {}
    for base in reversed(kind.__mro__):
        if not base.__module__.startswith(("aas", "bbu", "channel_emulator", "ris")):
            continue
        members |= dict.fromkeys(inspect.get_annotations(base))
        for name, value in vars(base).items():
            if inspect.isfunction(value):
                stores = (i for i in dis.get_instructions(value) if i.opname == "STORE_ATTR")
                members |= dict.fromkeys({store.argval for store in stores} - members.keys())
            if not inspect.isfunction(getattr(value, "__func__", value)):
                members[name] = None
            elif methods:
                members[name] = _arguments(getattr(kind, name))
    return {name: members[name] for name in sorted(members) if not name.startswith(("_", "model_"))}
