"""Whether a run kept up, and how it ended, in words."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from risemu.budget.warning import impossible_noise
from risemu.costs import silence, slow_host
from risemu.costs.advice import overload
from risemu.folder import Run
from risemu.folder.summary import Summary
from risemu.report.page import spoken, without_folders
from risemu.units import counted, duration

_MAX_REASON = 600


@dataclass(frozen=True)
class Verdict:
    grade: Literal["good", "fair", "bad"]
    headline: str
    findings: list[str]


def judge(run: Run) -> Verdict:
    """A run kept up if nothing was late, overdue or crowded out, and no node was absent."""
    summary = run.summary
    clock, links = summary["clock"], summary["links"].values()
    silent, is_fault = silence(run.scenario, summary)
    findings = list(_findings(summary)) + [silent] * is_fault
    behind = slow_host(run.scenario, summary)
    findings += [behind] * bool(behind)
    crowded_out = sum(
        link["dropped_by"]["replaced"] + link["dropped_by"]["expired"] for link in links
    )
    late = sum(link["late"] for link in links) + clock["late_slots"]
    # Without loss, a link that delivered nothing was too slow to finish even one message.
    stuck = any(link["dropped_by"]["unfinished"] and not link["delivered"] for link in links)
    if crowded_out or late or stuck or behind or summary["gaps"]:
        return Verdict("bad", "It did not keep up", findings)
    if findings:
        return Verdict("fair", "It kept up, but not everything arrived", findings)
    sent = counted(sum(link["sent"] for link in links), "message")
    findings = [f"All {sent} arrived on time.", silent or "No slot was silent."]
    return Verdict("good", "It kept up", findings)


def ending(run: Run) -> list[str]:
    """What to know before reading the figures. Nothing, for a whole run that ended by itself."""
    summary = run.summary
    status, frames = summary["status"], summary["frames"]
    progress = counted(frames, "frame")
    if not run.scenario.run.endless:
        progress = f"{frames:,} of {counted(run.scenario.run.frames, 'frame')}"
    notes = [*filter(None, [overload(summary), impossible_noise(run.scenario)])]
    if run.going_on:
        return [*notes, f"The run is still going on: this page shows {progress}."]
    if status == "running":
        return [*notes, f"The run was killed after {progress}, or goes on at another host."]
    if status != "done" or summary["reason"]:
        how = {"interrupted": "was interrupted", "done": "ended"}.get(status, "failed")
        reason = without_folders(summary["reason"])[:_MAX_REASON].rstrip(".")
        notes.append(f"The run {how} after {progress}: {reason or 'no reason was kept'}.")
    return notes + run.doubts


def _findings(summary: Summary) -> Iterator[str]:
    clock = summary["clock"]
    for name, link in summary["links"].items():
        faults = [f"{link[fate]:,} {fate}" for fate in ("late", "dropped") if link[fate]]
        if faults:
            sent = counted(link["sent"], "message")
            yield f"On the {spoken(name)}: {' and '.join(faults)}, of {sent}."
    if late := clock["late_slots"]:
        yield (
            f"{late:,} of {counted(clock['slots'], 'slot')} were overdue: the computer fell up to "
            f"{duration(clock['behind_s'])} behind the clock."
        )
    if gaps := summary["gaps"]:
        nodes = dict.fromkeys(spoken(gap["node"]) for gap in gaps)
        yield f"The run has {counted(len(gaps), 'gap')}, without the {' or the '.join(nodes)}."
