"""Which keys can change a sweep's results. Sweeping any other would only draw a flat line."""

from collections.abc import Callable, Iterable, Sequence
from fnmatch import fnmatchcase

from riscore.errors import InputError
from riscore.scenario import Scenario

_NO_RESULT = "run.arrays oran.* network.timeout_s network.bbu network.channel_emulator"
_OFFLINE = "run.seed bs.* ue.* ris.* fronthaul.levels optimizer.* channel.* csi.error_db surface.*"
_BUT_NOT_OFFLINE = (
    "ue.gain ue.pilots optimizer.every_frames optimizer.warm_start channel.doppler_hz "
    "surface.switching_s"
)
_MODEL = (
    "bs.spacing_wavelengths bs.departure_deg bs.distance_m ue.distance_m ue.*_deg ris.*_deg "
    "ris.*_wavelengths channel.rician_factor channel.angular_spread_deg channel.path_loss_* "
    "channel.direct_gain_db"
)
_READING = "channel.*_to_* channel.transpose channel.conjugate channel.draws_axis channel.repeat"

_NEEDS: tuple[tuple[str, Callable[[Scenario], bool], str], ...] = (
    (_MODEL, lambda s: s.channel.file is None, "channel.file takes the channel model's place"),
    (_READING, lambda s: s.channel.file is not None, "there is no channel.file"),
    ("channel.direct_gain_db", lambda s: bool(s.channel.direct), "channel.direct is not true"),
    ("ue.pilots", lambda s: s.ue.gain == "pilots", 'ue.gain is not "pilots"'),
    ("optimizer.effort", lambda s: s.optimizer.scheme == "joint", 'the scheme is not "joint"'),
    (
        "fronthaul.levels optimizer.free_step surface.phase_error_deg surface.stuck_*",
        lambda s: s.optimizer.scheme != "continuous",
        'the scheme is "continuous", which has neither levels nor codes',
    ),
)
"""Keys, what they need to have an effect, and what to say if no point has it."""


def check_swept(keys: Iterable[str], points: Sequence[Scenario], emulate: bool) -> None:
    for key in keys:
        if key == "run.frames":
            raise InputError("run.frames cannot be swept: --draws sets it for every point")
        if _among(key, _NO_RESULT):
            raise InputError(f"{key} changes none of a sweep's results, so it cannot be swept")
        if not (emulate or _counts_offline(key)):
            raise InputError(
                f"{key} has no effect on offline designs, so its curve would be flat: add "
                "--emulate, which runs each point through the four processes"
            )
        for patterns, is_met, reason in _NEEDS:
            if _among(key, patterns) and not any(map(is_met, points)):
                raise InputError(f"{key} has no effect here, so its curve would be flat: {reason}")


def ignored_offline(scenario: Scenario) -> list[str]:
    """The keys that are off their defaults, and that only an emulated sweep would heed."""
    defaults = Scenario().to_keys()
    return [
        key
        for key, value in scenario.to_keys().items()
        if value != defaults[key]
        and not (_counts_offline(key) or _among(key, f"{_NO_RESULT} run.* network.*"))
    ]


def _counts_offline(key: str) -> bool:
    return _among(key, _OFFLINE) and not _among(key, _BUT_NOT_OFFLINE)


def _among(key: str, patterns: str) -> bool:
    return any(fnmatchcase(key, pattern) for pattern in patterns.split())
