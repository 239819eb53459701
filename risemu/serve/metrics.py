"""/metrics: a run's totals and its newest frame, in Prometheus's text format."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from prometheus_client import Metric, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from risemu.serve.state import RunState

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"


def exposition(state: RunState) -> bytes:
    state.refresh()
    return generate_latest(_RunCollector(state))


@dataclass
class _RunCollector(Collector):
    state: RunState

    def collect(self) -> Iterator[Metric]:
        summary, frames = self.state.summary, self.state.frames
        yield _family("running", "1 while the run goes on.", summary["status"] == "running")
        yield from _totals(summary)
        yield from _links(summary["links"])
        if newest := next((frame for frame in reversed(frames) if frame["data_slots"]), None):
            sinr, rate = (dict(enumerate(newest[name])) for name in ("sinr_db", "rate"))
            yield _family("ue_sinr_decibels", "SINR in the newest frame with data.", sinr, "ue")
            yield _family("ue_spectral_efficiency", "Rate in that frame, in bit/s/Hz.", rate, "ue")
        if frames:
            last = frames[-1]
            yield _family("behind_seconds", "How late the newest frame ended.", last["behind_s"])
            rates = {name: link["rate_bps"] / 8 for name, link in last["links"].items()}
            yield _family("link_capacity_bytes_per_second", "The line rate.", rates, "link")
        if radio := summary.get("radio"):
            for name, field, meaning in (
                ("level", "recent", "The RMS of the last 10 frames' samples."),
                ("peak", "peak", "The peak of all samples."),
            ):
                levels = {port: of[f"{field}_dbfs"] for port, of in radio["ports"].items()}
                yield _family(f"radio_{name}_dbfs", meaning, levels, "port")
            samples = {port: of["samples"] for port, of in radio["ports"].items()}
            yield _family("radio_samples_total", "Samples that have passed.", samples, "port")


def _totals(summary: Mapping[str, Any]) -> Iterator[Metric]:
    clock, designs = summary["clock"], summary["designs"]
    yield _family("frames_total", "Frames that have finished.", summary["frames"])
    yield _family("emulated_seconds_total", "Emulated time.", clock["emulated_s"])
    yield _family("slots_total", "Slots that have finished.", clock["slots"])
    yield _family("overdue_slots_total", "Slots that the host missed.", clock["late_slots"])
    yield _family("silent_slots_total", "Data slots without a signal.", clock["silent_slots"])
    yield _family("designs_total", "Designs that the BBU has made.", designs["count"])
    solve_s = (designs["mean_solve_s"] or 0.0) * designs["count"]
    yield _family("design_seconds_total", "Time spent on designs.", solve_s)
    events = {(node, e): n for node, of in summary["events"].items() for e, n in of.items()}
    yield _family("events_total", "What the nodes have counted.", events, "node", "event")


def _links(links: Mapping[str, Any]) -> Iterator[Metric]:
    for count, meaning in (
        ("sent", "Messages that were queued."),
        ("delivered", "Messages that arrived, the late ones included."),
        ("late", "Messages that arrived late."),
    ):
        counts = {name: link[count] for name, link in links.items()}
        yield _family(f"link_messages_{count}_total", meaning, counts, "link")
    lost = {(name, why): n for name, link in links.items() for why, n in link["dropped_by"].items()}
    yield _family("link_messages_dropped_total", "Messages that were lost.", lost, "link", "cause")
    carried = {name: link["wire_bits"] / 8 for name, link in links.items()}
    yield _family("link_carried_bytes_total", "What the link has carried.", carried, "link")


def _family(name: str, meaning: str, values: Any, *labels: str) -> Metric:
    """A counter if its name says so. With `labels`, the values are a dict by label."""
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"risemu_{name}", meaning, labels=labels)
    for key, value in values.items() if labels else [((), values)]:
        if value is not None:
            family.add_metric([*map(str, key if isinstance(key, tuple) else [key])], float(value))
    return family
