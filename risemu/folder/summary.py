"""summary.json: a run's totals, and how it ended."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from riscore.errors import InputError
from risemu.folder.layout import FORMAT, SUMMARY
from risemu.folder.saving import replacing
from risemu.folder.tables.tally import Latest, Tally


class Summary(dict[str, Any]):
    """What summary.json holds, as a dict. `folder` is the run folder.

    A mean over no data slots is None. Each link has its counts, with `dropped_by`,
    `longest_delay_s`, and `throughput_bps` on the named `clock`. `clock` has the `mode`,
    `emulated_s`, the counts of slots, and the greatest `behind_s`.
    """

    def __init__(self, folder: Path, fields: Mapping[str, Any], latest: Latest | None) -> None:
        super().__init__(fields)
        self.folder = folder
        self.latest = latest

    def save(self) -> None:
        with replacing(self.folder / SUMMARY) as stream:
            stream.write(json.dumps(self, indent=2).encode() + b"\n")


def summarise(folder: Path, tally: Tally, facts: Mapping[str, Any]) -> Summary:
    """`facts` has what no table does, where it is known: `status`, `reason`, `code` and `pids`."""
    head = {"status": str(facts.get("status", "running")), "reason": str(facts.get("reason", ""))}
    tail = {
        name: dict(sorted(facts[name].items())) if isinstance(facts.get(name), dict) else {}
        for name in ("code", "pids")
    }
    return Summary(folder, {"format": FORMAT, **head, **tally.totals(), **tail}, tally.latest())


def stored_summary(folder: Path) -> dict[str, Any]:
    """summary.json as it stands; empty if the run was killed before it wrote one."""
    file = folder / SUMMARY
    try:
        stored = json.loads(file.read_bytes())
        version = int(stored["format"])
    except FileNotFoundError:
        return {}
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from None
    except (ValueError, LookupError, TypeError, RecursionError, OverflowError):
        raise InputError(
            f"{file} is not as risemu wrote it: restore it, or delete it to read the rest"
        ) from None
    if version > FORMAT:
        raise InputError(f"{folder} has format {version}, and this risemu reads up to {FORMAT}")
    return dict(stored)
