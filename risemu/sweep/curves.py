"""What a figure of a sweep shows: its curves, their numbers and their names. Nothing is drawn."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from riscore.errors import InputError
from riscore.scenario.keys import describe
from risemu.sweep.store.columns import NMSE, of_a_ue, with_intervals
from risemu.sweep.store.folder import Sweep
from risemu.sweep.store.manifest import Axis, axes_of, axis_of
from risemu.sweep.store.names import short_names, value_text

T = TypeVar("T")

MAX_CURVES = 16
MAX_PANELS = 12
MAX_STEPS = 1000
"""In the curve of a distribution."""
LOSS = "loss_pct"
METRIC_LABELS = {
    "sum_rate": "Sum rate (bit/s/Hz)",
    "sum_mse": "Sum MSE",
    "sum_mse_measured": "Measured sum MSE",
    "min_rate": "Rate of the weakest UE (bit/s/Hz)",
    "net_rate": "Net rate (bit/s/Hz)",
    "weighted_rate": "Weighted sum rate (bit/s/Hz)",
    "weighted_net_rate": "Weighted net rate (bit/s/Hz)",
    "ber": "Bit error rate",
    "design_s": "Time for a design (s)",
    "ris_bits": "RIS bits",
    NMSE: "NMSE of the cascade (dB)",
    LOSS: "Loss of rate (%)",
}
_KEY_LABELS = {
    "bs.antennas": "Antennas M",
    "bs.power_dbm": "Transmit power P (dBm)",
    "channel.doppler_hz": "Doppler frequency (Hz)",
    "channel.model": "Channel",
    "fronthaul.levels": "Levels L",
    "optimizer.scheme": "Scheme",
    "ris.bits": "Phase bits b",
    "ris.elements": "RIS elements N",
    "ue.count": "UEs K",
}
"""Those that have a symbol or a name of their own. Any other is spelled out from its key."""
_UNITS = {"s": "s", "m": "m", "w": "W", "hz": "Hz", "db": "dB", "dbm": "dBm", "deg": "°"}
_UNITS |= {"bps": "bit/s", "mps": "m/s", "pct": "%"}
_CAPITALS = ("bs", "ue", "ris", "csi", "snr", "sinr", "mse")
_MAX_NAME = 40


@dataclass(frozen=True)
class Curve:
    values: dict[str, Any]
    """Those of the swept keys that are the same all along it."""
    x: list[Any]
    y: list[float]
    ci95: list[float]
    draws: list[int]


Panels = dict[str, dict[str, Curve]]
"""By title, and then by the curve's name."""


@dataclass(frozen=True)
class Chart:
    """Its texts are ready for Matplotlib: only the user's `labels` can hold a formula."""

    key: str | None
    """The key along the x axis. A distribution has none, and has its column there."""
    column: str
    panels: Panels
    x_label: str
    y_label: str
    legend_title: str
    choices: list[str] | None
    """The names of the key's values, if they are not numbers."""
    leaves_some_out: bool

    def rows(self) -> Iterator[list[Any]]:
        """The plotted numbers, header first."""
        curves = [curve for panel in self.panels.values() for curve in panel.values()]
        y = self.column
        yield [
            *curves[0].values,
            *([self.key, *with_intervals(y), "draws"] if self.key else [y, "cdf"]),
        ]
        for c in curves:
            columns = (c.x, c.y, c.ci95, c.draws) if self.key else (c.x, c.y)
            yield from ([*c.values.values(), *cells] for cells in zip(*columns, strict=True))


def label(name: str) -> str:
    """A key or a column in words, with its unit.

    >>> label("ue.positions_m.0.x"), label("panels.west.ris_link.delay_s"), label("user.rounds")
    ('UE 0 position x (m)', 'RIS link delay, west (s)', 'Rounds')
    """
    if known := METRIC_LABELS.get(name) or _KEY_LABELS.get(name):
        return known
    if found := of_a_ue(name):
        return (
            f"Rate of UE {found[1]} (bit/s/Hz)"
            if found[0] == "rate"
            else f"SINR of UE {found[1]} (dB)"
        )
    if name.endswith(("_late", "_dropped")):
        return "Messages a frame"
    panel = describe(name).panel if name.startswith("panels.") else ""
    name = re.sub(r"^(user|optimizer|panels\.[^.]*)\.", "", name)
    name = re.sub(r"^ue\.positions_m\.(\d+)", r"ue.\1.position_m", name)
    unit = re.search(rf"_({'|'.join(_UNITS)})(?=\.|$)", name)
    words = re.split("[._]", name.replace(unit[0], "") if unit else name)
    text = " ".join(word.upper() if word in _CAPITALS else word for word in words)
    text += f", {panel}" * bool(panel) + (f" ({_UNITS[unit[1]]})" if unit else "")
    return text[:1].upper() + text[1:]


def select(
    sweep: Sweep,
    x: str | None = None,
    y: str | None = None,
    by: str | Sequence[str] | None = None,
    *,
    cdf: bool = False,
    where: Mapping[str, Any] | None = None,
    labels: Mapping[str, str] | None = None,
) -> Chart:
    """As `Sweep.plot` describes. Unless told, x is the numeric key with the most values."""
    if cdf and x in sweep.metrics and y is None:  # which is where a distribution has its column
        x, y = None, x
    column, by = y or sweep.ranked_rate, [by] if isinstance(by, str) else list(by or ())
    _check(sweep, column, cdf, {"--x": [x] if x else [], "--by": by, "--where": [*(where or ())]})
    words = _Words(sweep, labels or {})
    kept = _kept_points(sweep, where or {})
    x, curve_keys, panel_keys = _roles(sweep, kept, x, by, cdf)
    grouped: dict[str, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for index in kept:
        values = sweep.points[index].values
        title = "\n".join(words.equation(key, values) for key in panel_keys)
        grouped[title][words.of_curve(curve_keys, values)].append(index)
    samples = sweep.per_draw(column) if cdf else []

    def curve(points: list[int]) -> Curve:
        if x is None:
            return _distribution(sweep.points[points[0]].values, samples[points[0]])
        return _means(sweep, points, x, column)

    panels = {
        title: {name: curve(grouped[title][name]) for name in spread([*grouped[title]], MAX_CURVES)}
        for title in spread([*grouped], MAX_PANELS)
    }
    if len(curve_keys) > 1 and (named := [k for k in curve_keys if not _is_numeric(sweep.over[k])]):
        panels = _baselines_once(panels, named[0], words)
    along = [sweep.points[index].values for index in next(iter(grouped[title].values()))]
    in_words = x is not None and not _is_numeric(sweep.over[x])
    return Chart(
        x,
        column,
        panels,
        x_label=words.label(x or column),
        y_label=words.label(column) if x else words.given.get("cdf", "CDF"),
        legend_title=words.label(curve_keys[0]) if len(curve_keys) == 1 else "",
        choices=[words.of_curve([x], values) for values in along] if x and in_words else None,
        leaves_some_out=len(grouped) > MAX_PANELS or len(grouped[title]) > MAX_CURVES,
    )


def spread(items: list[T], most: int) -> list[T]:
    """All of them, or `most` at even steps from the first to the last."""
    places = np.linspace(0, len(items) - 1, min(most, len(items)))
    return [items[round(place)] for place in places]


class _Words:
    """The names of a sweep's keys, columns and values, with those that the user gave instead."""

    def __init__(self, sweep: Sweep, given: Mapping[str, str]) -> None:
        self.given, self._sweep = given, sweep
        self._names = {key: short_names(key, each, _MAX_NAME) for key, each in sweep.over.items()}
        known = {*sweep.over, *sweep.metrics, LOSS, "cdf"}
        for key, values in sweep.over.items():
            known |= {*map(value_text, values), *self._names[key].values()}
        if unknown := [name for name in given if name not in known]:
            raise InputError(
                f"--label {unknown[0]!s:.80}: the sweep has no such key, column or value"
            )

    def label(self, name: str) -> str:
        return self.given.get(name, _plain(label(name)))

    def equation(self, key: str, values: dict[str, Any]) -> str:
        sign = " = " if _is_numeric(self._sweep.over[key]) else ": "
        return self.label(key) + sign + self.of_curve([key], values)

    def of_curve(self, keys: Sequence[str], values: dict[str, Any]) -> str:
        """A key whose values repeat is told apart by those that move with it."""
        over, told = self._sweep.over, dict.fromkeys(keys)
        for key in keys:
            if len(self._names[key]) < len(over[key]):
                told |= dict.fromkeys(axis_of(key, self._sweep.together))
        parts = []
        for key in told:
            name = self._names[key][repr(value := values[key])]
            name = self.given.get(name, self.given.get(value_text(value), _plain(name)))
            speaks_for_itself = len(told) == 1 or isinstance(value, str)
            parts.append(name if speaks_for_itself else self._short_equation(key, name))
        return ", ".join(parts)

    def _short_equation(self, key: str, name: str) -> str:
        """Such as "P = 20 dBm", or with the key's last words if it has no symbol."""
        found = re.search(r" (\w)(?: \((.*)\))?$", _KEY_LABELS.get(key, ""))
        symbol, unit = found.groups("") if found else (_plain(key.partition(".")[2]), "")
        return f"{self.given.get(key, symbol)} = {name} {unit}".rstrip()


def _check(sweep: Sweep, column: str, cdf: bool, keys_by_flag: dict[str, list[str]]) -> None:
    if column not in (columns := [*sweep.metrics, *[LOSS] * (not cdf)]):
        raise InputError(
            f"--y {column!s:.80} is not a column of this sweep: it has {', '.join(columns)}"
        )
    for flag, keys in keys_by_flag.items():
        if unswept := [key for key in keys if key not in sweep.over]:
            swept = ", ".join(sweep.over)
            raise InputError(f"{flag} {unswept[0]!s:.80} was not swept: this sweep has {swept}")


def _kept_points(sweep: Sweep, where: Mapping[str, Any]) -> list[int]:
    """A key may have one value or a list of them, each as it was swept or as it is shown."""
    kept = list(range(len(sweep.points)))
    for key, given in where.items():
        names, values = short_names(key, sweep.over[key]), sweep.over[key]
        matches = set()
        for wanted in given if isinstance(given, list) and given not in values else [given]:
            if not (found := {repr(v) for v in values if wanted in (v, names[repr(v)])}):
                has = ", ".join(names.values())
                raise InputError(
                    f"--where {key}={value_text(wanted):.80}: the sweep has {has:.300}"
                )
            matches |= found
        kept = [index for index in kept if repr(sweep.points[index].values[key]) in matches]
    if not kept:
        raise InputError(f"--where: no point has those values of {' and '.join(where)} at once")
    return kept


def _roles(
    sweep: Sweep, kept: list[int], x: str | None, by: list[str], cdf: bool
) -> tuple[str | None, list[str], list[str]]:
    """The key along the x axis, those of the curves, and those of the panels."""

    def count(axis: Axis) -> int:
        return len({repr([sweep.points[index].values[key] for key in axis]) for index in kept})

    axes = axes_of(sweep.over, sweep.together)
    taken = [axis_of(key, sweep.together) for key in ([x, *by] if x else by)]
    if len({*taken}) < len(taken):
        raise InputError(f"--x and --by name {' and '.join(max(taken, key=taken.count))} twice")
    free = [axis[0] for axis in axes if axis not in taken and count(axis) > 1]
    if cdf:
        x, free = None, [x, *free] if x else free
    elif x is None:
        counts = {key: count(axis_of(key, sweep.together)) for key in free}
        spare = [axis[0] for axis in axes if axis not in taken] or by[-1:]
        x = max(free or spare, key=lambda key: _is_numeric(sweep.over[key]) * counts.get(key, 1))
    free, by = ([key for key in keys if key != x] for keys in (free, by))
    return (x, by, free) if by else (x, free[:1], free[1:])


def _baselines_once(panels: Panels, key: str, words: _Words) -> Panels:
    """A value of `key`, such as a scheme, whose curves all coincide needs only one of them."""
    merged: Panels = {title: {} for title in panels}
    shapes = defaultdict(set)
    for title, curves in panels.items():
        for curve in curves.values():
            shapes[repr(curve.values[key])].add((title, repr((curve.x, curve.y))))
    for title, curves in panels.items():
        for name, curve in curves.items():
            alike = len(shapes[repr(curve.values[key])]) == len(panels)
            merged[title].setdefault(words.of_curve([key], curve.values) if alike else name, curve)
    return merged


def _means(sweep: Sweep, indices: list[int], key: str, column: str) -> Curve:
    points = [sweep.points[index] for index in indices]
    if _is_numeric(sweep.over[key]):
        points.sort(key=lambda point: point.values[key])
    axis = axis_of(key, sweep.together)
    return Curve(
        {other: value for other, value in points[0].values.items() if other not in axis},
        [point.values[key] for point in points],
        [point.mean.get(column, point.loss_pct) for point in points],
        [point.ci95.get(column, point.loss_pct_ci95) for point in points],
        [point.draws for point in points],
    )


def _distribution(values: dict[str, Any], samples: Any) -> Curve:
    """The share of the draws at or below each value. Thinning it keeps more of the low tail."""
    steps, counts = np.unique(samples[~np.isnan(samples)], return_counts=True)
    shares = counts.cumsum() / max(counts.sum(), 1)
    if (count := len(steps)) > MAX_STEPS:
        places = [space(1, count, MAX_STEPS // 2) for space in (np.linspace, np.geomspace)]
        chosen = np.unique(np.round(places).astype(int)) - 1
        steps, shares = steps[chosen], shares[chosen]
    return Curve(values, steps.tolist(), shares.tolist(), [], [])


def _is_numeric(values: list[Any]) -> bool:
    return all(type(value) in (int, float) for value in values)


def _plain(text: str) -> str:
    return text.replace("$", r"\$")
