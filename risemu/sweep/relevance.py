"""Which keys can change a sweep's results. Sweeping any other would only draw a flat line."""

from collections.abc import Callable, Iterable, Sequence
from fnmatch import fnmatchcase

from riscore.errors import InputError
from riscore.scenario import Scenario
from riscore.scenario.references import is_reference
from risemu.sweep.store.names import value_text

_NO_RESULT = "run.arrays run.samples oran.* network.timeout_s network.bbu network.channel_emulator"
_OFFLINE = (
    "run.seed bs.* ue.* ris.* fronthaul.levels optimizer.* channel.* carrier.* csi.error_db "
    "surface.*"
)
_BUT_NOT_OFFLINE = (
    "ue.gain ue.pilots ue.power_dbm optimizer.every_frames optimizer.lead_frames "
    "optimizer.warm_start channel.doppler_hz surface.switching_s"
)
_OF_THE_LOOP = "optimizer.lead_frames csi.prediction csi.source *.copies"
"""Features that would not happen at all offline, so that a warning is not enough."""
_MODEL = (
    "bs.spacing_wavelengths bs.departure_deg bs.distance_m ue.distance_m ue.*_deg ris.*_deg "
    "ris.*_wavelengths channel.rician_factor channel.angular_spread_deg channel.path_loss_* "
    "channel.direct_gain_db channel.profile channel.delay_spread_s"
)
_READING = "channel.*_to_* channel.transpose channel.conjugate channel.draws_axis channel.repeat"
_SOUNDING = "ue.power_dbm csi.patterns csi.table csi.bits csi.estimator uplink.*"
_OF_A_CARRIER = (
    "carrier.blocks_per_precoder carrier.spacing_hz channel.profile channel.delay_spread_s"
)

Condition = Callable[[Scenario], bool]


def _has_own_channel(scenario: Scenario) -> bool:
    return is_reference(scenario.channel.model)


_NEEDS: tuple[tuple[str, Condition, str], ...] = (
    (_MODEL, lambda s: s.channel.file is None, "channel.file takes the channel model's place"),
    (_READING, lambda s: s.channel.file is not None, "there is no channel.file"),
    (_SOUNDING, lambda s: s.csi.measured, 'csi.source is not "pilots"'),
    (_OF_A_CARRIER, lambda s: not s.carrier.flat, "carrier.resource_blocks is not set"),
    (
        "channel.delay_spread_s",
        lambda s: s.channel.profile is not None,
        "channel.profile is not set",
    ),
    (
        "channel.direct_gain_db",
        lambda s: bool(s.channel.direct) or _has_own_channel(s),
        "channel.direct is not true",
    ),
    ("ue.pilots", lambda s: s.ue.gain == "pilots", 'ue.gain is not "pilots"'),
    (
        "optimizer.effort",
        lambda s: s.optimizer.scheme == "joint" or s.optimizer.is_own,
        'the scheme is not "joint"',
    ),
    (
        "fronthaul.levels optimizer.free_step surface.phase_error_deg surface.stuck_*",
        lambda s: s.optimizer.scheme != "continuous",
        'the scheme is "continuous", which has neither levels nor codes',
    ),
)
"""Keys, what they need to have an effect, and what to say if no point has it.

The user's code is given the scenario, so it may heed the keys of what it stands in for.
"""


def check_swept(keys: Iterable[str], points: Sequence[Scenario], emulate: bool) -> None:
    if not emulate and any(point.optimizer.scheme == "codebook" for point in points):
        raise InputError(
            'optimizer.scheme = "codebook" learns from the UEs\' reports frame by frame, so it has '
            "no offline design: add --emulate"
        )
    for key in keys:
        if key == "run.frames":
            raise InputError("run.frames cannot be swept: --draws sets it for every point")
        if _among(key, _NO_RESULT):
            raise InputError(f"{key} changes none of a sweep's results, so it cannot be swept")
        if not (emulate or any(_counts_offline(key, point) for point in points)):
            raise InputError(
                f"{key} has no effect on offline designs, so its curve would be flat: add "
                "--emulate, which runs each point through the four processes"
            )
        for patterns, is_met, reason in _NEEDS:
            if _among(key, patterns) and not any(map(is_met, points)):
                raise InputError(f"{key} has no effect here, so its curve would be flat: {reason}")
    if not emulate:
        _check_offline(points[0])


def _check_offline(scenario: Scenario) -> None:
    if keys := [key for key in ignored_offline(scenario) if _among(key, _OF_THE_LOOP)]:
        defaults = Scenario().to_keys()
        unset = " ".join(f"--set {key}={value_text(defaults[key])}" for key in keys)
        raise InputError(
            f"offline designs have no frames and no links, so they cannot heed {', '.join(keys)}: "
            f"add --emulate, or {unset}"
        )


def ignored_offline(scenario: Scenario) -> list[str]:
    """The keys that are off their defaults, and that only an emulated sweep would heed."""
    defaults = Scenario().to_keys()
    return [
        key
        for key, value in scenario.to_keys().items()
        if value != defaults[key]
        and not (_counts_offline(key, scenario) or _among(key, f"{_NO_RESULT} run.* network.*"))
    ]


def _counts_offline(key: str, scenario: Scenario) -> bool:
    if key in ("frame.slots", "frame.slot_s"):  # they set the time of each draw
        return _has_own_channel(scenario)
    return _among(key, _OFFLINE) and not _among(key, _BUT_NOT_OFFLINE)


def _among(key: str, patterns: str) -> bool:
    return any(fnmatchcase(key, pattern) for pattern in patterns.split())
