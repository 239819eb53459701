"""A sweep with every point checked, before anything is started or written."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Self

from channel_emulator.files.draws import FileDraws
from channel_emulator.propagation import open_source
from riscore.compiling import check_compiler
from riscore.errors import InputError
from riscore.files import file_sha256
from riscore.scenario import Scenario
from riscore.scenario.advice import advice
from riscore.scenario.code import Code
from riscore.scenario.keys import describe
from riscore.scenario.references import CODE_KEYS
from riscore.scenario.traits import EVERYWHERE, NO_RESULT, RUNS_ONLY
from risemu.launch import preflight
from risemu.sweep.grid import checked_groups, checked_values, expand, naming_the_point
from risemu.sweep.metrics import Metric, Metrics, held_metrics
from risemu.sweep.pools.pool import installed_version
from risemu.sweep.store.columns import metrics_of
from risemu.sweep.store.manifest import MAX_DRAWS, MAX_RUNS, METRIC, Manifest, grid_of
from risemu.sweep.store.names import point_text, value_text

DEFAULT_DRAWS = 100
MAX_RESULTS = 100_000_000
_MAX_REMARKS = 12

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class PlannedPoint:
    name: str
    scenario: Scenario
    file: FileDraws | None
    """Its channel file, which only the sweep's own process reads."""


@dataclass(frozen=True)
class Plan:
    manifest: Manifest
    points: list[PlannedPoint]
    metrics: Metrics


def plan_sweep(
    base: Scenario,
    over: Mapping[str, Iterable[Any]],
    draws: int | None,
    emulate: bool,
    runs: int = 1,
    together: Iterable[Iterable[str]] = (),
    metrics: Iterable[Metric] | Mapping[str, Metric] = (),
) -> Plan:
    """Raises InputError, naming the point, unless all of them can be computed."""
    for flag, count, most in ("--draws", draws, MAX_DRAWS), ("--runs", runs, MAX_RUNS):
        if count is not None and not (isinstance(count, Integral) and 1 <= count <= most):
            raise InputError(f"{flag} must be a whole number from 1 to {most:,}, not {count}")
    groups = checked_groups(axes := checked_values(over), together)
    axes, scenarios = expand(base, axes, groups)
    own = held_metrics(metrics)
    _check_use(axes, scenarios, bool(own))
    if runs > 1:
        _check_runs(scenarios, emulate)
    values = list(grid_of(axes, groups))
    # File by file, so that each is loaded once.
    order = sorted(range(len(scenarios)), key=lambda index: str(scenarios[index].channel.file))
    files: dict[int, FileDraws] = {}
    for index in order:
        if scenarios[index].channel.file is not None:
            with naming_the_point(values[index]):
                files[index] = FileDraws(scenarios[index])
    draws = int(draws or min([DEFAULT_DRAWS, *(file.layout.draws for file in files.values())]))
    if len(scenarios) * draws * runs > MAX_RESULTS:
        raise InputError(
            f"{len(scenarios):,} points × {draws * runs:,} draws is past the limit of "
            f"{MAX_RESULTS:,} results: lower --draws, or split the grid"
        )
    with _Remarks(len({scenario.channel.files for scenario in scenarios} - {()})) as remarks:
        for index in order:
            with naming_the_point(values[index]):
                framed = scenarios[index].with_overrides({"run.frames": draws})
                scenarios[index] = preflight.sized_by_file(framed, draws)
        _check_swept(axes, scenarios, emulate)  # a file may have made it a carrier
        for index in order:
            remarks.point = values[index]
            with naming_the_point(values[index]):
                scenarios[index] = (_emulable if emulate else _checked)(scenarios[index])
    if not emulate:
        _warn_offline(scenarios)
    paths = dict.fromkeys(path for scenario in scenarios for path in scenario.channel.files)
    code = _code_of(scenarios, values) | ({METRIC: own} if own else {})
    manifest = Manifest(
        risemu=installed_version(),
        emulated=emulate,
        draws=draws,
        over=axes,
        settings=scenarios[0].to_keys(),
        channel_files={str(path): file_sha256(path) for path in paths},
        file_draws={i: file.layout.draws for i, file in files.items() if file.layout.draws < draws},
        code={key: {name: c.sha256 for name, c in each.items()} for key, each in code.items()},
        file_hashes={c.sha256: c.own_sha256 for each in code.values() for c in each.values()},
        together=groups,
        runs=int(runs),
        columns=[*metrics_of(scenarios, emulate), *own],
    )
    points = [
        PlannedPoint(point_text(values[index]), scenario, files.get(index))
        for index, scenario in enumerate(scenarios)
    ]
    return Plan(manifest, points, own)


def _emulable(scenario: Scenario) -> Scenario:
    try:
        return preflight.prepare(scenario)
    except InputError as error:
        raise InputError(str(error).replace("run.frames", "--draws")) from None


def _checked(scenario: Scenario) -> Scenario:
    """For offline designs."""
    if scenario.optimizer.scheme == "no_ris" and not scenario.may_have_direct_link:
        raise InputError(
            'optimizer.scheme = "no_ris" leaves only the direct link, and this channel has none: '
            "add --set channel.direct=true, or start from --preset textbook"
        )
    scenario.check_design()
    check_compiler()
    open_source(scenario).check()
    return scenario


def _check_use(keys: Iterable[str], scenarios: list[Scenario], has_metrics: bool) -> None:
    if any(scenario.radio.enabled for scenario in scenarios):
        raise InputError(
            "a sweep cannot take [radio], since its points would share the ports and files of "
            "radio.inputs: leave that table out, or make one run for each point"
        )
    unread = [key for key in keys if key.startswith("user.")]
    if unread and not has_metrics and not any(s.with_code().code for s in scenarios):
        raise InputError(
            f"{unread[0]} is for your own code to read, and this sweep has none: name a design in "
            f"optimizer.scheme, a channel in channel.model, or a {METRIC}"
        )


def _check_runs(scenarios: list[Scenario], emulate: bool) -> None:
    if not emulate:
        raise InputError("--runs repeats each emulated run: add --emulate, or raise --draws")
    if any(scenario.channel.file for scenario in scenarios):
        raise InputError(
            "--runs gives each run new channels, but channel.file has the same for all: "
            "raise --draws instead"
        )


def _code_of(scenarios: list[Scenario], values: list[dict[str, Any]]) -> dict[str, dict[str, Code]]:
    """By key, and then by its name in the grid or the settings."""
    found: dict[str, dict[str, Code]] = {}
    for scenario, swept in zip(scenarios, values, strict=True):
        for key in CODE_KEYS:
            if code := scenario.code.get(key):
                found.setdefault(key, {})[swept.get(key, code.reference)] = code
    for stage in (s.at(change.frame) for s in scenarios for change in s.changes):
        for key, code in stage.code.items():
            if code not in found.setdefault(key, {}).values():
                found[key][code.reference] = code
    return found


def _warn_offline(scenarios: list[Scenario]) -> None:
    if ignored := _ignored_offline(scenarios[0]):
        log.warning("offline designs ignore %s: add --emulate to include it", ", ".join(ignored))
    if any(scenario.optimizer.deadline_s is not None for scenario in scenarios):
        log.warning("optimizer.deadline_s is wall-clock time, so the results depend on the machine")
    schemes = {s.optimizer.scheme for s in scenarios if s.optimizer.objective == "mse"}
    if "wmmse" in schemes and schemes & {"random_ris", "no_ris"}:
        log.warning(
            "wmmse designs for the rate, but the baselines beside it for the MSE, "
            "which lowers their rate. To compare rates, add --set optimizer.objective=rate"
        )
    lines = (
        line for s in scenarios for line in (*advice(s), *open_source(s).warnings(), *s.ignored())
    )
    for warning in [*dict.fromkeys(lines)][:_MAX_REMARKS]:
        log.warning("%s", warning)


class _Remarks(logging.Filter):
    """Says once how each file was read, and gives each kind of warning for one point only."""

    def __init__(self, readings: int) -> None:
        self._most, self._unsaid = readings + _MAX_REMARKS, 0
        self._said: dict[str, str] = {}
        """Each text, by its first sentence."""
        self.point: dict[str, Any] = {}
        """The one that warnings are about, if any."""

    def __enter__(self) -> Self:
        preflight.log.addFilter(self)
        return self

    def __exit__(self, error: object, *_: object) -> None:
        preflight.log.removeFilter(self)
        if self._unsaid and not error:
            log.warning("other points have similar warnings (%d), which are left out", self._unsaid)

    def filter(self, record: logging.LogRecord) -> bool:
        text, warns = record.getMessage(), record.levelno > logging.INFO
        gist = text.partition(". " if warns else "\n")[0]
        if gist in self._said or len(self._said) >= self._most:
            self._unsaid += warns and text != self._said.get(gist)
            return False
        self._said[gist] = text
        if warns and self.point:
            record.msg, record.args = f"at {point_text(self.point):.300}: {text}", ()
        return True


def _check_swept(keys: Iterable[str], points: Sequence[Scenario], emulate: bool) -> None:
    """Refuse a key that cannot change the results, since it would only draw a flat line."""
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
    ignored = [] if emulate else _ignored_offline(points[0])
    if refused := [key for key in ignored if describe(key).scope is RUNS_ONLY]:
        unset = " ".join(f"--set {key}={value_text(_default(key))}" for key in refused)
        raise InputError(
            f"offline designs have no frames and no links, so they cannot heed "
            f"{', '.join(refused)}: add --emulate, or {unset}"
        )


def _ignored_offline(scenario: Scenario) -> list[str]:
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
