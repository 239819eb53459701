"""Reports: a run, a sweep or the paper's figures as one HTML page that needs no other file."""

from pathlib import Path

from riscore.errors import InputError
from risemu.folder import open_run
from risemu.folder.saving import is_report, saving
from risemu.report.run import Answer, answer_for, run_page
from risemu.report.sweep import sweep_page
from risemu.sweep.store.folder import check_holds_results, is_sweep, open_sweep


def write_report(folder: Path, target: Path, *, overwrite: bool = False) -> Answer | None:
    """Write the folder's page to `target`. Only an earlier report is replaced unasked.

    For a run, it returns what the limits cost.

    >>> from risemu import Stepper
    >>> with Stepper(frames=1, out="run") as stepper:
    ...     _ = stepper.step()
    >>> write_report(Path("run"), Path("run.html")).advice.cause in ("bits", "solver")
    True
    """
    check_holds_results(folder)
    with saving(target) as stream:
        if target.exists() and not (overwrite or is_report(target)):
            raise InputError(
                f"{target} exists and is not a report: choose another --out, or --overwrite"
            )
        answer = None if is_sweep(folder) else answer_for(open_run(folder))
        html = run_page(answer) if answer else sweep_page(open_sweep(folder))
        stream.write(html.encode(errors="replace"))  # A folder's name need not be UTF-8.
    if answer:  # only now, as a nearly full disk may have room for the page alone
        answer.run.rescue_arrays()
    return answer
