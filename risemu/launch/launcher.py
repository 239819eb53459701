"""Starting a run's nodes on this machine, watching them, and ending them together."""

import itertools
import logging
import math
import os
import pickle
import time
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, suppress
from pathlib import Path
from typing import Any

from riscore.errors import InputError, RunError
from riscore.runtime.node import LISTENERS, node_names, role_of
from riscore.runtime.transport import endpoint_of, listen
from riscore.scenario import Scenario
from riscore.scenario.loading import load_scenario
from riscore.scenario.model import from_keys
from riscore.scenario.references import CODE_KEYS
from riscore.wire.messages import Role
from risemu.folder import layout
from risemu.folder.claiming import claim
from risemu.folder.recorder import conclude
from risemu.folder.saving import writing
from risemu.folder.summary import Summary, Tally, stored_summary
from risemu.folder.tables import TableReader
from risemu.launch.children import Child, stop_all
from risemu.launch.control import ControlPort, ask
from risemu.launch.preflight import CALLERS, check_pcap, prepare
from risemu.launch.process import NodePlan

_NODE = "risemu.launch.process:serve_for"
_POLL_S = 0.05
_POLLS_A_READING = 3
_RESTARTS = 10
_FOLLOWED_BYTES = 2**14
"""While a run goes on, a scenario.toml that has grown past this is not read again."""
PathLike = str | os.PathLike[str]

log = logging.getLogger(__name__)


class Emulation(AbstractContextManager["Emulation"]):
    """A run under way. Leaving its ``with`` block stops whatever is still running.

    It has `progress()`, `wait()` and `stop()`, the run's `folder`, and the nodes' `pids`.
    `set`, `feedback` and `finish` steer it. The nodes named in `external` are not started: your
    own programs take their places, and connect to `endpoints`. Raises InputError before any
    process starts if the run cannot be made.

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
        external: Collection[str] = (),
        pcap: PathLike | None = None,
    ) -> None:
        names = _nodes_to_start(scenario, external)
        self.scenario = prepare(scenario, names)
        """Once the run has ended, it has the live changes too."""
        self.folder = layout.default_folder() if out is None else Path(out)
        if pcap is not None:
            check_pcap(self.scenario, Path(pcap), names, self.folder, overwrite)
        self.endpoints: dict[Role, str] = {r: getattr(scenario.network, r) for r in LISTENERS}
        self.pids: dict[str, int] = {}
        self._children: dict[str, Child] = {}
        self._plans: dict[str, NodePlan] = {}
        self._restarts = 0
        self._tables, self._tally = TableReader(self.folder, self.scenario), Tally(self.scenario)
        self._counter = ThreadPoolExecutor(1, "risemu tally")
        self._summary: Summary | None = None
        self._launch(names, overwrite, None if pcap is None else Path(pcap))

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
                        self._follow_steering(_FOLLOWED_BYTES)
                        on_progress(progress)
                time.sleep(_POLL_S)
        if self._summary["status"] != "done":
            raise RunError(self._summary["reason"])
        return self._summary

    def stop(self, reason: str = "the run was stopped by its caller") -> Summary:
        """End every process, keep the finished frames, and return their summary."""
        return self._summary or self._finish(*(self._ending() or ("interrupted", reason)))

    def set(self, changes: Mapping[str, Any]) -> int:
        """Change keys on every node at once, and return the frame from which they hold.

        Raises InputError, naming the key, for a change that is refused, and the run goes on.
        Raises RunError if the run has ended.
        """
        return self._order({"set": changes})

    def feedback(self, sinr_db: Sequence[float]) -> int:
        """Give each UE's SINR as a real one reports it, and return the frame from which it holds.

        Until the next report, a design finds it in `seen.feedback_sinr_db`.
        """
        return self._order({"feedback_sinr_db": [] if sinr_db is None else sinr_db})

    def finish(self) -> Summary:
        """End the run as done within a few frames, as `risemu stop` does, and wait for that."""
        with suppress(RunError):  # it has ended, and `wait` says how
            self._order({"stop": True})
        return self.wait()

    def _order(self, order: Mapping[str, Any]) -> int:
        try:
            return int(ask(self.folder, order))
        except InputError:
            if self._summary or not (self.folder / layout.CONTROL_PORT).exists():
                raise RunError("the run has ended") from None
            raise

    def _launch(self, names: list[str], overwrite: bool, pcap: Path | None) -> None:
        pickle.dumps(self.scenario)  # refuses code that cannot travel
        with ExitStack() as sockets:
            listeners = {
                role: sockets.enter_context(listen(role, self.endpoints[role]))
                for role in LISTENERS
                if role in names
            }
            self.endpoints |= {role: endpoint_of(bound) for role, bound in listeners.items()}
            descriptors = {str(role): bound.fileno() for role, bound in listeners.items()}
            network = {f"network.{role}": endpoint for role, endpoint in self.endpoints.items()}
            with_code = self.scenario.with_overrides(network)
            callers = {caller for key, caller in CALLERS.items() if with_code.hashes(key)}
            without = from_keys(with_code.to_keys()) if callers else with_code
            control = ControlPort()
            sockets.enter_context(control.listener)
            self._lock = claim(self.folder, self.scenario, overwrite)
            try:
                with writing(self.folder):
                    self._scenario_seen = _stamp(self.folder / layout.SCENARIO)
                    control.publish(self.folder)
                port = {"channel_emulator": (control.listener.fileno(), control.token)}
                for name in names:
                    held = pickle.dumps(with_code if name in callers else without)
                    ports = descriptors.get(name), port.get(name)
                    self._start(NodePlan(name, held, self.folder, pcap, *ports))
                with writing(self.folder):
                    self.progress().save()
                for name in names:  # only now, since a long plan waits for its reader's imports
                    self._children[name].send(self._plans[name])
            except BaseException:
                with self._lock:
                    stop_all(self._children.values())
                raise

    def _start(self, plan: NodePlan) -> None:
        inherited = [] if plan.listener is None else [plan.listener]
        inherited += [plan.control[0], self._lock.descriptor] if plan.control else []
        child = self._children[plan.name] = Child(plan.name, _NODE, inherited)
        self._plans[plan.name], self.pids[plan.name] = plan, child.pid

    def _ending(self) -> tuple[str, str] | None:
        """How the run ended, or None while it goes on."""
        endings = {name: _ending_of(child) for name, child in self._children.items()}
        faults = {name: end for name, end in endings.items() if end and end[0] != "done"}
        if not faults or self._restart(faults):
            return endings["channel_emulator"]
        # A death explains the lost connections that the others report.
        status, reason = min(faults.values(), key=lambda fault: fault[0] != "died")
        return "refused" if status == "refused" else "failed", reason

    def _restart(self, faults: Mapping[str, tuple[str, str]]) -> bool:
        """By the wall clock a run can do without one of several surfaces, until it is back."""
        panels = [panel.node for panel in self.scenario.surfaces if panel.name]
        self._restarts += len(faults)
        killed = all(n in panels and end[0] in ("died", "interrupted") for n, end in faults.items())
        if not (killed and self.scenario.clock.realtime and self._restarts <= _RESTARTS):
            return False
        for name, (_, reason) in faults.items():
            log.warning("%s, so it is started again", reason)
            self._start(self._plans[name])
            self._children[name].send(self._plans[name])
        return True

    def _follow_steering(self, most_bytes: float) -> None:
        """Take over the changes, and the end, that the run has written to its scenario.toml."""
        file = self.folder / layout.SCENARIO
        with suppress(OSError, InputError):  # someone has moved or edited it
            if self._scenario_seen != (stamp := _stamp(file)) and stamp[0] <= most_bytes:
                stored, self._scenario_seen = load_scenario(file).to_keys(), stamp
                keys = {"changes", "run.frames", "run.arrays"} & stored.keys()
                self.scenario = self.scenario.with_overrides({key: stored[key] for key in keys})

    def _finish(self, status: str, reason: str) -> Summary:
        with self._lock:
            stop_all(self._children.values())
            reason = _whole_reason(self._children.values(), reason)
            stored = stored_summary(self.folder)
            ending = {"status": "failed" if status == "refused" else status}
            ending["reason"] = reason or stored.get("reason", "")
            self._summary = self._summarise(stored | ending)
            self._counter.shutdown()
            self._follow_steering(math.inf)
            try:
                with writing(self.folder):
                    (self.folder / layout.CONTROL_PORT).unlink(missing_ok=True)
                    conclude(self.scenario, self._tally, self._summary)
            except RunError as error:
                if status == "done":
                    raise
                if str(error) not in reason:  # the first failure is the one to end with
                    log.warning("%s", error)
        return self._summary

    def _summarise(self, facts: dict[str, Any]) -> Summary:
        """A thread reads the tables, since Ctrl-C must not leave a frame half counted."""
        pids = facts.get("pids", {}) | self.pids
        code = self.scenario.hashes(*CODE_KEYS) | facts.get("code", {})

        def count() -> Summary:
            self._tally.follow(self._tables)
            return self._tally.summary(self.folder, facts | {"pids": pids, "code": code})

        return self._counter.submit(count).result()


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
    """Emulate a scenario, with a process for each node, and return what summary.json holds.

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


def _stamp(file: Path) -> tuple[int, int]:
    """Its size, which a change adds to, and its inode, which a stop replaces."""
    return (found := file.stat()).st_size, found.st_ino


def _ending_of(child: Child) -> tuple[str, str] | None:
    """A node's status and reason once it has ended. The status is "died" if it gave none."""
    if child.poll():
        return None
    return child.inbox[-1] if child.inbox else ("died", f"the {child.name} {child.fate}")


def _whole_reason(children: Iterable[Child], reason: str) -> str:
    """A bye cuts a long reason short, such as a traceback. The node that failed has all of it."""
    given = [ending[1] for child in children if (ending := _ending_of(child))]
    return max(
        (text for text in given if reason and text.startswith(reason)), key=len, default=reason
    )


def _nodes_to_start(scenario: Scenario, external: Collection[str]) -> list[str]:
    """A role in `external` stands for each of its nodes."""
    names = node_names(scenario)
    choices = dict.fromkeys(n for name in names for n in (role_of(name), name))
    del choices["channel_emulator"]
    for name in external:
        if name not in choices:
            raise InputError(
                f"{name} cannot be external: it must be one of {', '.join(choices)}. To replace "
                "the channel_emulator, start the others with `risemu node`"
            )
    if "bbu" in external and scenario.network.bbu is None:
        raise InputError("an external bbu needs network.bbu, the endpoint where it listens")
    return [name for name in names if name not in external and role_of(name) not in external]
