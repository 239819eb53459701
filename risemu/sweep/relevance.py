"""Which keys can change a sweep's results. Sweeping any other would only draw a flat line."""

from collections.abc import Iterable, Sequence

from channel_emulator.propagation import open_source
from riscore.errors import InputError
from riscore.scenario import Scenario
from riscore.scenario.keys import describe
from riscore.scenario.traits import EVERYWHERE, NO_RESULT, RUNS_ONLY
from risemu.sweep.store.names import value_text


def check_swept(keys: Iterable[str], points: Sequence[Scenario], emulate: bool) -> None:
    if not emulate and any(point.optimizer.scheme == "codebook" for point in points):
        raise InputError(
            'optimizer.scheme = "codebook" learns from the UEs\' reports frame by frame, so it has '
            "no offline design: add --emulate"
        )
    for key in keys:
        known = describe(key)
        if key == "run.frames":
            raise InputError("run.frames cannot be swept: --draws sets it for every point")
        if known.scope is NO_RESULT:
            raise InputError(f"{key} changes none of a sweep's results, so it cannot be swept")
        if not (emulate or any(_counts_offline(key, point) for point in points)):
            raise InputError(
                f"{key} has no effect on offline designs, so its curve would be flat: add "
                "--emulate, which runs each point through the four processes"
            )
        if all(map(known.unmet, points)):
            reason = known.unmet(points[0])[0].otherwise
            raise InputError(f"{key} has no effect here, so its curve would be flat: {reason}")
    ignored = [] if emulate else ignored_offline(points[0])
    if refused := [key for key in ignored if describe(key).scope is RUNS_ONLY]:
        unset = " ".join(f"--set {key}={value_text(_default(key))}" for key in refused)
        raise InputError(
            f"offline designs have no frames and no links, so they cannot heed "
            f"{', '.join(refused)}: add --emulate, or {unset}"
        )


def ignored_offline(scenario: Scenario) -> list[str]:
    """The keys that are off their defaults, and that only an emulated sweep would heed."""
    return [
        key
        for key, value in scenario.to_keys().items()
        if not (describe(key).scope is NO_RESULT or _counts_offline(key, scenario))
        and key != "run.frames"
        and value != _default(key)
    ]


def _counts_offline(key: str, scenario: Scenario) -> bool:
    if key in ("frame.slots", "frame.slot_s"):  # they set the time of each draw
        return scenario.channel.own or open_source(scenario).independent is False
    return describe(key).scope is EVERYWHERE


def _default(key: str) -> object:
    return [] if key == "changes" else Scenario().value(describe(key).name)
