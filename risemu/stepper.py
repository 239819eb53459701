"""A run that its caller advances a frame at a time, in the place of the BBU's scheme."""

from collections import deque
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bbu.observation import Observation
from bbu.pipeline import DesignJob
from bbu.solvers.blas import one_blas_thread
from bbu.solvers.result import Design
from channel_emulator.results import FrameResult
from riscore.arrays import ComplexArray, RealArray
from riscore.errors import InputError, RunError
from riscore.runtime.node import Job, Order
from riscore.scenario import Scenario
from riscore.scenario.references import CALLABLE
from risemu.folder import layout
from risemu.folder.summary import Summary
from risemu.folder.writer import RunWriter
from risemu.launch.launcher import PathLike, scenario_with
from risemu.launch.preflight import prepare
from risemu.launch.wiring import Wiring

_SCHEME: Any = object()
"""In W's place: let the scenario's scheme design."""


@dataclass(frozen=True)
class Step:
    """What one frame gave each UE: the row of frames.csv that a run would write. Each is (K,)."""

    frame: int
    mse: RealArray
    sinr_db: RealArray
    rate: RealArray
    """In bit/s/Hz of a data slot."""
    ber: RealArray
    mse_measured: RealArray
    sinr_db_measured: RealArray
    data_share: float
    """The share of the frame's slots that were for data."""
    W: ComplexArray
    theta: ComplexArray
    """As the AAS and the surface had them in the frame's last slot."""


class Stepper(AbstractContextManager["Stepper"]):
    """The same nodes and links as in a run, in this process and on the virtual clock.

    For the same designs and seed it gives the same numbers as `run`. With `out`, it writes a run
    folder too. `samples=False` takes results from the formulas alone, which is much quicker.

    >>> import numpy as np
    >>> with Stepper(frames=2) as stepper:
    ...     while not stepper.done:
    ...         seen = stepper.observe()
    ...         theta = seen.rng.choice(seen.states, 64)
    ...         W = np.linalg.pinv(seen.effective(theta))
    ...         result = stepper.step(W * seen.power_w**0.5 / np.linalg.norm(W), theta)
    >>> result.frame, result.rate.shape
    (1, (3,))
    """

    _design: Job[Any] | None
    """The one that the BBU is waiting for."""
    _last: Step | None
    _closed: bool

    def __init__(
        self,
        scenario: Scenario | PathLike | None = None,
        out: PathLike | None = None,
        *,
        frames: int | None = None,
        seed: int | None = None,
        scheme: str | Callable[..., Any] | None = None,
        channel: str | Callable[..., Any] | None = None,
        samples: bool | None = None,
        overwrite: bool = False,
    ) -> None:
        scenario = scenario_with(scenario, frames, seed, scheme, channel)
        if scenario.clock.realtime:
            raise InputError(
                'a Stepper waits for its caller, so it cannot keep clock.mode = "realtime": set it '
                'to "virtual", and clock.compute_s to the time that a design is taken to need'
            )
        if samples is not None:
            scenario = scenario.with_overrides({"run.samples": samples})
        self.scenario = prepare(scenario)
        self.summary: Summary | None = None
        """With `out`, once the stepper is closed: what summary.json holds."""
        self._start(None if out is None else self._writer(Path(out), overwrite))

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self.close(error)

    @property
    def frame(self) -> int:
        """The frame that the next `step` finishes."""
        return 0 if self._last is None else self._last.frame + 1

    @property
    def done(self) -> bool:
        return self.frame == self.scenario.run.frames

    def observe(self) -> Observation:
        """What the BBU knows now. If no design is `due` in this frame, its CSI is the last."""
        if not self.done:
            self._advance()
        if self._design is not None:
            assert isinstance(self._design.work, DesignJob)
            self._seen = self._design.work.seen
            return self._seen
        last = self._last if self._last and self._last.data_share else None
        frame = self.frame + self.scenario.optimizer.lead_frames
        in_force = self._wiring.emulator.scenario.at(frame)
        seen = replace(self._seen, scenario=in_force, frame=frame, due=False)
        return (
            replace(seen, feedback_sinr_db=last.sinr_db, feedback_frame=last.frame)
            if last
            else seen
        )

    def step(self, W: Any = _SCHEME, theta: Any = None) -> Step:
        """Hand the BBU a design, and finish one frame.

        None for either keeps the old one and sends nothing, W may be a whole `bbu.Design`, and
        without arguments the scenario's scheme designs. In a frame in which no design is due, as
        with `optimizer.every_frames`, the arguments are ignored.
        """
        if self.done:
            raise InputError(f"all {self.frame} frames are finished: raise run.frames for more")
        self._advance()
        if self._design is not None:
            job = self._design.work
            assert isinstance(job, DesignJob)
            if W is _SCHEME and theta is None:
                outcome = job()
            else:
                answer = W if isinstance(W, Design) else (None if W is _SCHEME else W, theta)
                outcome = job.conclude(answer, "Stepper.step got")
            then, self._design = self._design.then, None
            self._wiring.perform("bbu", then(outcome, 0.0))
            self._advance()
        result = self._sink.results.popleft()
        found: dict[str, Any] = {**vars(result.reception), **result.applied, "frame": result.frame}
        found["data_share"] = result.data_slots / self.scenario.frame.slots
        self._last = Step(**{name: found[name] for name in Step.__annotations__})
        return self._last

    def set(self, values: Mapping[str, Any]) -> int:
        """Change some keys, as `[[changes]]` would. Returns the frame from which they hold.

        >>> with Stepper(frames=4) as stepper:
        ...     first = stepper.set({"fronthaul.loss": 1})
        ...     first, [bool(stepper.step().rate.any()) for _ in range(4)]
        (2, [True, True, True, False])
        """
        self._check_open()
        return self._wiring.steer(Order(set=values))

    def reset(self, seed: int | None = None) -> None:
        """Close this run, and begin another at frame 0, which writes no folder."""
        if self.scenario.radio.enabled:
            raise InputError("with radio.inputs a Stepper cannot be reset: make a new one")
        self.close()
        if seed is not None:
            self.scenario = self.scenario.with_overrides({"run.seed": seed})
        self._start(None)

    def close(self, error: BaseException | None = None) -> None:
        """Release a board, and conclude the run folder. Leaving a ``with`` block does this."""
        if self._closed:
            return
        self._closed = True
        self._wiring.close()
        if writer := self._sink.writer:
            failed = isinstance(error, Exception)
            status = "done" if self.done else "failed" if failed else "interrupted"
            reason = "" if self.done else str(error or "the run was stopped by its caller")
            self.summary = writer.close(status, reason)

    def _start(self, writer: RunWriter | None) -> None:
        scenario = self.scenario if writer else self.scenario.with_overrides({"run.arrays": False})
        self._sink = _Sink(writer)
        self._wiring = Wiring(scenario, self._sink, layout.new_run_id(), stepped=True)
        self._design = None
        self._seen = Observation(self.scenario, 0, None)
        self._last = None
        self._closed = False
        try:
            self._wiring.connect(warm_up=False)
        except BaseException as error:
            self.close(error)
            raise

    def _advance(self) -> None:
        """Go on until the frame is finished, or until the BBU wants a design."""
        self._check_open()
        if self._design is None and not self._sink.results:
            try:
                with one_blas_thread:  # as in a node's own process
                    self._design = self._deliver()
            except RunError as error:  # a message is lost with it, so the run cannot go on
                self.close(error)
                raise

    def _check_open(self) -> None:
        if self._closed:
            raise RunError("the Stepper is closed")

    def _deliver(self) -> Job[Any] | None:
        wiring, results = self._wiring, self._sink.results
        post, jobs = wiring.post, wiring.jobs
        while not results:
            if post:
                wiring.deliver(*post.popleft())
                continue
            if not jobs:
                raise RunError(f"every node waits for another in frame {self.frame}")
            name, job = jobs.popleft()
            if isinstance(job.work, DesignJob) and job.work.seen.due:
                return job
            wiring.perform(name, job.then(job.work(), 0.0))
        return None

    def _writer(self, out: Path, overwrite: bool) -> RunWriter:
        """The folder must not credit a built-in scheme with the caller's designs."""
        s = self.scenario
        if not s.optimizer.is_own:
            s = s.with_overrides({"optimizer.scheme": f"{CALLABLE}:Stepper.step"})
        return RunWriter(s, out, overwrite=overwrite)


class _Sink:
    """Keeps the results for `step`, and passes everything on to the folder, if there is one."""

    def __init__(self, writer: RunWriter | None) -> None:
        self.writer = writer
        self.results: deque[FrameResult] = deque()

    @property
    def folder(self) -> Path | None:
        return self.writer.folder if self.writer else None

    def record(self, result: FrameResult) -> None:
        if self.writer:
            self.writer.record(result)
        self.results.append(result)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.writer, name) if self.writer else lambda *_, **__: None
