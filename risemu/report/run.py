"""A run's page."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from matplotlib.figure import Figure

from riscore.arrays import RealArray
from riscore.errors import InputError
from riscore.scenario.references import short_reference
from risemu import plotting
from risemu.budget import budget
from risemu.budget.figures import BIT_ROWS, fronthaul_encodings
from risemu.budget.links import mean_setting
from risemu.costs import CAUSES, Advice, Costs, Remedy, advise, sounding_cost, weigh_costs
from risemu.folder import Run
from risemu.folder.arrays import Snapshot
from risemu.report import figures, page, series, verdict

Part = TypeVar("Part")


@dataclass(frozen=True)
class Answer:
    """Why a run got its result: what the page leads with, and `risemu report --json` prints."""

    run: Run
    costs: Costs | None = None
    advice: Advice | None = None
    obstacle: str = ""
    """Why there are no costs, as a clause."""

    @property
    def sounding_cost(self) -> float:
        return sounding_cost(self.run.scenario, self.run.summary)

    def to_json(self) -> dict[str, Any]:
        summary, remedy = self.run.summary, self.advice and self.advice.remedy
        unknown = {
            "ideal_rate": None,
            "delivered_rate": summary["sum_rate"],
            "costs": None,
            "uncertainty": None,
            "notes": [f"The costs are not known, as {self.obstacle}."],
        }
        return (self.costs.to_json() if self.costs else unknown) | {
            "frames": summary["frames"],
            "net_rate": summary["net_rate"],
            "sounding_cost": self.sounding_cost,
            "largest": self.advice and self.advice.cause,
            "remedy": remedy.keys if remedy else None,
        }


def answer_for(run: Run) -> Answer:
    try:
        costs = weigh_costs(run)
    except InputError as error:
        return Answer(run, obstacle=page.without_folders(str(error)))
    return Answer(run, costs, advise(costs, run.scenario, run.summary))


def run_page(answer: Answer) -> str:
    run = answer.run
    s, bits, code = run.scenario, budget(run.scenario), run.summary["code"]
    modulation = s.frame.modulation.upper().replace("QAM", "-QAM")
    return page.render(
        "run.html",
        run.folder,
        facts=page.facts(s),
        modulation="radio" if s.radio.enabled else modulation,
        frame_s=s.frame.duration_s,
        seed=s.run.seed,
        code={key: short_reference(str(s.to_keys().get(key, "unknown"))) for key in code},
        summary=run.summary,
        notices=verdict.ending(run),
        results=_results(run, bits) if run.summary["ues"] else None,
        answer=answer,
        causes=CAUSES,
        budget=bits,
        bit_rows=BIT_ROWS,
        encodings=fronthaul_encodings(bits),
        settings=page.changed_settings(s, leaving_out=["changes"]),
        changes=series.changes(run),
        most_numbered=figures.MAX_NUMBERED,
        allowed_w=mean_setting(s, run.summary["frames"], "bs.power_dbm", lambda s: s.bs.power_w),
        remedies=[Remedy("", keys).flags for keys in bits["remedies"]],
    )


@plotting.styled()
def _results(run: Run, bits: dict[str, Any]) -> dict[str, Any]:
    """The parts that need a finished data slot."""
    s = run.scenario
    bins, designs = series.frame_bins(run), series.convergence(run)
    snapshot, no_snapshot = _optional(lambda: run.snapshot)
    on_carrier = not s.carrier.flat
    blocks, no_blocks = _optional(lambda: series.sinr_db_by_block(run) if on_carrier else None)
    judged, window_s = verdict.judge(run), bits["links"]["fronthaul"]["window_s"]
    measured = s.run.samples and not s.radio.enabled
    has_nmse = run.summary["csi"]["nmse_db"] is not None
    return {
        "verdict": judged,
        "measured": measured,
        "on_carrier": on_carrier,
        "sounded": s.csi.measured,
        "realtime": s.clock.realtime,
        "compute_s": s.clock.compute_s,
        "radio": s.radio if s.radio.enabled else None,
        "ris_loads": [bits["links"][panel.link]["utilisation"] for panel in s.surfaces],
        "reports": sum(bool(change.feedback_sinr_db) for change in s.changes),
        "proves_steps": "joint" not in s.schemes,
        "bin": bins.width,
        "as_map": s.ue.count > figures.MAX_CURVES,
        "lowest_sinr_db": figures.LOWEST_SINR_DB,
        "mse": figures.per_ue(bins, "mse", measured=measured),
        "sinr": figures.per_ue(bins, "sinr_db", measured=measured),
        "spectrum": blocks and figures.over_frequency(blocks[0], s.carrier),
        "spectrum_frame": blocks and blocks[1],
        "no_spectrum": no_blocks,
        "nmse": figures.nmse(bins) if has_nmse else None,
        "snapshot": snapshot,
        "no_snapshot": no_snapshot,
        "clouds": snapshot and series.clouds(snapshot, s.frame.symbol_bits),
        "patterns": {
            panel.name: snapshot and figures.pattern(snapshot.theta[panel.elements], panel.ris)
            for panel in s.surfaces
        },
        "plan": _plan(run, snapshot) if s.channel.source == "scene" else None,
        "spectra": _optional(lambda: _spectra(run)) if run.summary.get("radio") else None,
        "designs": designs,
        "convergence": designs and figures.convergence(designs),
        "delays": figures.delays(bins, s, window_s),
        "faults": None if judged.grade == "good" else figures.faults(bins),
    }


def _plan(run: Run, snapshot: Snapshot | None) -> dict[str, Any]:
    """With the beams of the snapshot's frame, if there is one."""
    frame, W, theta = (snapshot.frame, snapshot.W, snapshot.theta) if snapshot else (0, None, None)
    return {"figure": figures.plan(run.scenario, frame, W, theta), "frame": frame, "W": W}


def _spectra(run: Run) -> dict[str, Figure]:
    """A figure for each kind of port, such as "uplink_inputs"."""
    kinds: dict[str, dict[str, RealArray]] = {}
    for name in filter(run.spectra.__contains__, run.summary["radio"]["ports"]):
        kinds.setdefault(name.partition(".")[0], {})[name] = run.spectra[name]
    return {kind: figures.spectra(run.spectra["frequencies_hz"], of) for kind, of in kinds.items()}


def _optional(read: Callable[[], Part]) -> tuple[Part | None, str]:
    """A part that the page can do without, or why it is missing."""
    try:
        return read(), ""
    except InputError as error:
        return None, page.without_folders(str(error))
