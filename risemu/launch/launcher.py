"""Starting the four nodes on this machine, watching them, and ending them together."""

import itertools
import logging
import os
import pickle
import time
from collections.abc import Callable, Collection
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

from riscore.errors import InputError, RunError
from riscore.runtime.node import LISTENERS, ROLES
from riscore.runtime.transport import endpoint_of, listen
from riscore.scenario import Scenario
from riscore.scenario.loading import load_scenario
from riscore.scenario.references import CODE_KEYS
from riscore.wire.messages import Role
from risemu.folder import layout
from risemu.folder.claiming import claim
from risemu.folder.recorder import conclude
from risemu.folder.saving import writing
from risemu.folder.summary import Summary, Tally, stored_summary
from risemu.folder.tables import TableReader
from risemu.launch.children import Child, stop_all
from risemu.launch.preflight import CALLERS, check_pcap, prepare

_NODE = "risemu.launch.process:serve_for"
_POLL_S = 0.05
_POLLS_A_READING = 3
PathLike = str | os.PathLike[str]

log = logging.getLogger(__name__)


class Emulation:
    """A run under way. Leaving its ``with`` block stops whatever is still running.

    It has `progress()`, `wait()` and `stop()`, the run's `folder`, and the nodes' `pids`.
    The nodes named in `external` are not started: your own programs take their places, and
    connect to `endpoints`. Raises InputError before any process starts if the run cannot be made.

    >>> import tempfile
    >>> scenario = load_scenario(overrides={"run.frames": 1000, "run.seed": 1})
    >>> with tempfile.TemporaryDirectory() as out, Emulation(scenario, out=out) as emulation:
    ...     sorted(emulation.pids), emulation.stop()["status"]
    (['aas', 'bbu', 'channel_emulator', 'ris_controller'], 'interrupted')
    """

    def __init__(
        self,
        scenario: Scenario,
        *,
        out: PathLike | None = None,
        overwrite: bool = False,
        external: Collection[Role] = (),
        pcap: PathLike | None = None,
    ) -> None:
        _check_external(scenario, external)
        roles = [role for role in ROLES if role not in external]
        self.scenario = prepare(scenario, roles)
        self.folder = layout.default_folder(layout.new_run_id()) if out is None else Path(out)
        if pcap is not None:
            check_pcap(self.scenario, Path(pcap), roles, self.folder, overwrite)
        self.endpoints: dict[Role, str] = {r: getattr(scenario.network, r) for r in LISTENERS}
        self.pids: dict[Role, int] = {}
        self._children: list[Child] = []
        self._tables, self._tally = TableReader(self.folder, self.scenario), Tally(self.scenario)
        self._summary: Summary | None = None
        self._launch(roles, overwrite, None if pcap is None else Path(pcap))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        cause = (str(error) or "Ctrl-C") if isinstance(error, KeyboardInterrupt) else "its caller"
        self.stop(f"the run was stopped by {cause}")

    def progress(self) -> Summary:
        """The totals of the frames that have finished so far."""
        return self._summary or self._summarise({})

    def wait(self, on_progress: Callable[[Summary], None] | None = None) -> Summary:
        """Wait for the run's end. Raises RunError, naming the cause, unless every frame ran."""
        polls = itertools.count()
        while self._summary is None:
            if ending := self._ending():
                self._finish(*ending)
                if ending[0] == "refused":
                    raise InputError(ending[1])
            else:
                if next(polls) % _POLLS_A_READING == 0:
                    progress = self.progress()  # keeps up with the tables, so stopping is quick
                    if on_progress:
                        on_progress(progress)
                time.sleep(_POLL_S)
        if self._summary["status"] != "done":
            raise RunError(self._summary["reason"])
        return self._summary

    def stop(self, reason: str = "the run was stopped by its caller") -> Summary:
        """End every process, keep the finished frames, and return their summary."""
        return self._summary or self._finish(*(self._ending() or ("interrupted", reason)))

    def _launch(self, roles: list[Role], overwrite: bool, pcap: Path | None) -> None:
        code = pickle.loads(pickle.dumps(self.scenario.code))  # refuses what cannot travel
        with ExitStack() as sockets:
            listeners = {
                role: sockets.enter_context(listen(role, self.endpoints[role]))
                for role in LISTENERS
                if role in roles
            }
            self.endpoints |= {role: endpoint_of(bound) for role, bound in listeners.items()}
            self._lock = claim(self.folder, self.scenario, overwrite)
            network = {f"network.{role}": endpoint for role, endpoint in self.endpoints.items()}
            orders = {
                "scenario": self.scenario.to_keys() | network,
                "folder": self.folder,
                "pcap": pcap,
            }
            try:
                for role in roles:
                    listener = listeners[role].fileno() if role in listeners else None
                    lock = self._lock.descriptor if role == "channel_emulator" else None
                    child = Child(role, _NODE, [fd for fd in (listener, lock) if fd is not None])
                    self._children.append(child)
                    self.pids[role] = child.pid
                    own = {key: held for key, held in code.items() if CALLERS[key] == role}
                    child.send(orders | {"role": role, "listener": listener, "code": own})
                with writing(self.folder):
                    self.progress().save()
            except BaseException:
                with self._lock:
                    stop_all(self._children)
                raise

    def _ending(self) -> tuple[str, str] | None:
        """How the run ended, or None while it goes on."""
        endings = {child.name: _ending_of(child) for child in self._children}
        faults = [ending for ending in endings.values() if ending and ending[0] != "done"]
        if not faults:
            return endings["channel_emulator"]
        # A death explains the lost connections that the others report.
        status, reason = min(faults, key=lambda fault: fault[0] != "died")
        return "refused" if status == "refused" else "failed", reason

    def _finish(self, status: str, reason: str) -> Summary:
        with self._lock:
            stop_all(self._children)
            reason = _whole_reason(self._children, reason)
            ending = {"status": "failed" if status == "refused" else status, "reason": reason}
            self._summary = self._summarise(stored_summary(self.folder) | ending)
            try:
                conclude(self.scenario, self._tally, self._summary)
            except RunError as error:
                if status == "done":
                    raise
                if str(error) not in reason:  # the first failure is the one to end with
                    log.warning("%s", error)
        return self._summary

    def _summarise(self, facts: dict[str, Any]) -> Summary:
        self._tally.follow(self._tables)
        pids = facts.get("pids", {}) | self.pids
        code = self.scenario.hashes(*CODE_KEYS) | facts.get("code", {})
        return self._tally.summary(self.folder, facts | {"pids": pids, "code": code})


def run(
    scenario: Scenario | PathLike | None = None,
    frames: int | None = None,
    out: PathLike | None = None,
    *,
    seed: int | None = None,
    overwrite: bool = False,
    pcap: PathLike | None = None,
    scheme: str | Callable[..., Any] | None = None,
    channel: str | Callable[..., Any] | None = None,
) -> Summary:
    """Emulate a scenario in four processes, and return what summary.json holds, as a dict.

    The dict's attribute `folder` is the run folder: `out`, or a new one under runs/.
    `scheme` and `channel` set `optimizer.scheme` and `channel.model`, and may be callables.
    Raises InputError for a run that cannot start, and RunError for one that fails.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as out:
    ...     summary = run(frames=2, seed=1, out=out)
    >>> summary["status"], summary["frames"], summary["links"]["ris_link"]["delivered"]
    ('done', 2, 2)
    """
    scenario = scenario_with(scenario, frames, seed, scheme, channel)
    with Emulation(scenario, out=out, overwrite=overwrite, pcap=pcap) as emulation:
        return emulation.wait()


def scenario_with(
    scenario: Scenario | PathLike | None, frames: Any, seed: Any, scheme: Any, channel: Any
) -> Scenario:
    """The scenario, or that of a file, with those of the usual arguments that were given."""
    changes = {"run.frames": frames, "run.seed": seed}
    changes |= {"optimizer.scheme": scheme, "channel.model": channel}
    changes = {key: value for key, value in changes.items() if value is not None}
    if isinstance(scenario, Scenario):
        return scenario.with_overrides(changes)
    if not isinstance(scenario, str | os.PathLike | None):
        raise InputError(
            f"a scenario is a file, or what riscore.load_scenario(overrides=...) returns, not a "
            f"{type(scenario).__name__}"
        )
    return load_scenario(scenario, changes)


def _ending_of(child: Child) -> tuple[str, str] | None:
    """A node's status and reason once it has ended. The status is "died" if it gave none."""
    if child.poll():
        return None
    return child.inbox[-1] if child.inbox else ("died", f"the {child.name} {child.fate}")


def _whole_reason(children: list[Child], reason: str) -> str:
    """A bye cuts a long reason short, such as a traceback. The node that failed has all of it."""
    given = [ending[1] for child in children if (ending := _ending_of(child))]
    return max(
        (text for text in given if reason and text.startswith(reason)), key=len, default=reason
    )


def _check_external(scenario: Scenario, external: Collection[Role]) -> None:
    for role in external:
        if role not in ROLES or role == "channel_emulator":
            raise InputError(
                f"{role} cannot be external: it must be bbu, aas or ris_controller. To replace "
                "the channel_emulator, start the others with `risemu node`"
            )
    if "bbu" in external and scenario.network.bbu is None:
        raise InputError("an external bbu needs network.bbu, the endpoint where it listens")
