"""summary.json: a run's totals, and how it ended."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from riscore.errors import InputError
from riscore.scenario import Scenario
from riscore.scenario.loading import load_scenario
from risemu.folder.layout import FORMAT, SCENARIO, SUMMARY, replacing
from risemu.folder.tables import damaged
from risemu.folder.tally import Latest, Tally


class Summary(dict[str, Any]):
    """What summary.json holds, as a dict. `folder` is the run folder."""

    def __init__(self, folder: Path, fields: Mapping[str, Any], latest: Latest | None) -> None:
        super().__init__(fields)
        self.folder = folder
        self.latest = latest

    def save(self) -> None:
        with replacing(self.folder / SUMMARY) as stream:
            stream.write(json.dumps(self, indent=2).encode() + b"\n")


def summarise(
    folder: Path, tally: Tally, pids: Mapping[Any, Any], status: str = "running", reason: str = ""
) -> Summary:
    tally.update()
    head = {"format": FORMAT, "status": status, "reason": reason}
    fields = {**head, **tally.totals(), "pids": dict(sorted(pids.items()))}
    return Summary(folder, fields, tally.latest())


def stored_summary(folder: Path) -> dict[str, Any]:
    """summary.json as it stands; empty if the run was killed before it wrote one."""
    file = folder / SUMMARY
    try:
        stored = json.loads(file.read_bytes())
        version = int(stored["format"])
    except FileNotFoundError:
        return {}
    except (OSError, ValueError, LookupError, TypeError, RecursionError) as error:
        raise damaged(file, error) from None
    if version > FORMAT:
        raise InputError(f"{folder} has format {version}, and this risemu reads up to {FORMAT}")
    return dict(stored)


def open_run(folder: Path) -> tuple[Scenario, Summary]:
    """Read a run folder without changing it, however its run ended.

    The status is still "running" if the run is going on, or was killed outright.
    """
    stored = stored_summary(folder)
    scenario = load_scenario(folder / SCENARIO)
    status, reason = str(stored.get("status", "running")), str(stored.get("reason", ""))
    pids = stored["pids"] if isinstance(stored.get("pids"), dict) else {}
    return scenario, summarise(folder, Tally(folder, scenario), pids, status, reason)
