"""The BBU node: it designs from what has reached it, and feeds its links."""

import logging
import math
import statistics
from collections import deque
from functools import partial
from typing import Any, Protocol

from bbu.inbox import Inbox
from bbu.pipeline import DesignJob, Outcome, Pipeline, Request
from bbu.traffic import Traffic
from riscore.errors import Refused, RunError
from riscore.radio.alphabets import QuantizedPrecoder
from riscore.radio.payloads import pack_precoders
from riscore.radio.surface import settling_s
from riscore.runtime.limits import DESIGNS_A_REPORT
from riscore.runtime.node import CATCH_UP_S, Actions, Job, Node, Send, clock_samples
from riscore.scenario import Scenario
from riscore.scenario.settings.optimizer import RUN_SCHEMES
from riscore.wire.messages import (
    MAX_HISTORY,
    Arrivals,
    DesignReport,
    EstimateReport,
    FrameReport,
    FrameStart,
    Hello,
    Message,
)
from riscore.wire.packets import Sounding

_LEAST_PAUSE_S, _MOST_PAUSE_S = 0.001, 0.01
"""Short realtime slots share a tick, for a third of the slack within these bounds."""
_BACKLOG = 32
"""Realtime clock: the CSI of so many skipped designs is still learnt from."""

log = logging.getLogger(__name__)


class Tap(Protocol):
    """Sees what goes to the AAS."""

    def precoder(self, frame: int, time_s: float, made: QuantizedPrecoder) -> None:
        """A precoder for this frame is sent, at this emulated time."""

    def frame(self, frame: int) -> None:
        """This frame's last slot has started."""

    def follow(self, scenario: Scenario) -> None:
        """A change has been made during the run."""


def make_bbu(scenario: Scenario, tap: Tap | None = None) -> "Bbu":
    scenario = scenario.with_code("optimizer.scheme")
    return (_RealtimeBbu if scenario.clock.realtime else _VirtualBbu)(scenario, tap)


class Bbu(Node):
    role = "bbu"
    _preloaded: tuple[str, ...] = ()
    """The schemes to load beside those that the scenario names."""

    def __init__(self, scenario: Scenario, tap: Tap | None) -> None:
        super().__init__(scenario)
        self.ready = False
        self.code = scenario.hashes("optimizer.scheme")
        self.pipeline = Pipeline(scenario)
        self._awaited = {"compiler", *self.peers} - {"channel_emulator"}
        self._tap = tap
        self._inbox = Inbox(scenario, self.schedule, self.pipeline.knowledge)
        self._traffic = Traffic(scenario, self.schedule)
        self._requests: deque[Request] = deque()
        self._solving = self._has_warned = False
        self._idle_since = math.inf
        self._designs: list[DesignReport] = []
        self._estimates: list[EstimateReport] = []

    def start(self) -> Actions:
        yield Job(
            partial(self.pipeline.warm_up, self._preloaded),
            lambda _, now: self._has_come("compiler"),
        )

    def follow(self, scenario: Scenario) -> None:
        super().follow(scenario)
        self._inbox.scenario = self._traffic.scenario = scenario
        self.pipeline.follow(scenario)
        if self._tap:
            self._tap.follow(scenario)

    def greeted(self, hello: Hello, now: float) -> Actions:
        """Our own channel emulator bounds every wait. Another may only go on saying hello."""
        s = self.scenario
        if hello.role == "channel_emulator" and "strict" not in hello.features:
            if self._solving or hello.busy or not (self.ready and hello.ready):
                self._idle_since = math.inf
            self._idle_since = min(self._idle_since, now)
            if now - self._idle_since > s.network.timeout_s + s.frame.duration_s:
                raise RunError(
                    f"the channel_emulator started no frame for {s.network.timeout_s:g} s "
                    "(network.timeout_s)"
                )
        return super().greeted(hello, now)

    def joined(self, peer: str, hello: Hello, now: float) -> Actions:
        self._traffic.set_receiver(peer, up=True)
        return self._has_come(peer)

    def left(self, peer: str, now: float) -> Actions:
        self._traffic.set_receiver(peer, up=False)
        return ()

    def receive(self, peer: str, message: Message, now: float) -> Actions:
        match peer, message:
            case "channel_emulator", FrameStart() as start if self.ready:
                self.check_frame(start.frame)
                self._idle_since = now
                return self._frame_started(start, now)
            case "aas", Sounding() as packet:
                self._inbox.sounding(packet)
                self.counts["received"] += 1
                return ()
            case "aas", Arrivals() as word:
                return self._sounded(word, now)
        raise Refused("unexpected")

    def _frame_started(self, start: FrameStart, now: float) -> Actions:
        raise NotImplementedError

    def _sounded(self, word: Arrivals, now: float) -> Actions:
        raise NotImplementedError

    def _has_come(self, awaited: str) -> Actions:
        self._awaited.discard(awaited)
        self.ready = not self._awaited
        return ()

    def _send(self, outcome: Outcome, after_s: float, solve_s: float) -> None:
        """`after_s` counts from the start of the frame whose CSI the design comes from."""
        self._solving = False
        self._estimates += outcome.estimates
        if outcome.report is None or outcome.report.frame >= self.schedule.frames:  # of a stop
            return
        s, frame, made = self.scenario, outcome.report.frame, outcome.precoders
        precoder = pack_precoders(frame, made) if made else None
        self._traffic.configure(frame, precoder, outcome.codes, after_s)
        if self._tap and made:
            time_s = (frame - self.schedule.lead) * s.frame.duration_s + after_s
            self._tap.precoder(frame, time_s, made)
        self._designs.append(outcome.report.model_copy(update={"solve_s": solve_s}))

    def _run_until(self, end_slot: int) -> Actions:
        yield from self._traffic.run_until(end_slot)
        frames, rest = divmod(end_slot, self.schedule.slots)
        if rest == 0:
            links = self._traffic.take_reports()
            if self.schedule.patterns:
                links["uplink"] = self._inbox.take_uplink_report()
            report = FrameReport(
                frame=frames - 1,
                links=links,
                designs=self._take_designs(),
                counts=self.take_counts(),
                estimates=self._estimates[-DESIGNS_A_REPORT:],
            )
            self._estimates = []
            if self._tap:
                self._tap.frame(report.frame)
            yield Send("channel_emulator", report)

    def _take_designs(self) -> list[DesignReport]:
        """As many as a report holds. A history that is too long keeps its start and its end."""
        taken, self._designs = self._designs[:DESIGNS_A_REPORT], self._designs[DESIGNS_A_REPORT:]
        for design in taken:
            if len(design.history) > (most := MAX_HISTORY // len(taken)):
                if not self._has_warned:
                    log.warning(
                        "the design for frame %d has a history of %d entries. The results keep "
                        "its first %d and its last, and so for each that is too long",
                        *(design.frame, len(design.history), most - 1),
                    )
                self._has_warned = True
                self.counts["histories_cut"] += 1
                del design.history[most - 1 : -1]
        return taken


class _VirtualBbu(Bbu):
    """Takes the frames one by one. Time stands still while it solves, or awaits a sounding."""

    def __init__(self, scenario: Scenario, tap: Tap | None) -> None:
        super().__init__(scenario, tap)
        self._next_frame = 0
        self._sounding = -1
        """The frame of the newest one."""

    def _frame_started(self, start: FrameStart, now: float) -> Actions:
        if start.frame != self._next_frame:
            raise Refused("range", f"frame {self._next_frame} is next")
        if request := self._inbox.frame(start):
            self._requests.append(request)
        self._next_frame += 1
        return self._proceed()

    def _sounded(self, word: Arrivals, now: float) -> Actions:
        if word.frame != self.schedule.next_cycle(self._sounding) or (
            self._traffic.next_slot != self._pause()
        ):
            raise Refused("range", "no sounding has just ended")
        self._requests.append(self._inbox.arrivals(word, self.counts))
        self._sounding = word.frame
        return self._proceed()

    def _pause(self) -> float:
        """The tick of the slot after a sounding sets off its report."""
        if not self.schedule.patterns:
            return math.inf
        return self.schedule.sounding_end(self.schedule.next_cycle(self._sounding)) + 1

    def _proceed(self) -> Actions:
        slots = self.schedule.slots
        while not self._solving:
            frame = self._traffic.next_slot // slots
            if self._requests and self._requests[0].frame <= frame:
                self._solving, request = True, self._requests.popleft()
                yield Job(DesignJob(self.pipeline, [request]), partial(self._solved, request))
            elif frame < self._next_frame and self._traffic.next_slot < self._pause():
                yield from self._run_until(int(min((frame + 1) * slots, self._pause())))
            else:
                return

    def _solved(self, request: Request, outcome: Outcome, now: float) -> Actions:
        compute_s = self.scenario.clock.compute_s
        self._send(outcome, request.ready_s + compute_s, compute_s)
        return self._proceed()


class _RealtimeBbu(Bbu):
    """Follows the channel emulator's clock, and runs on by itself if that falls silent."""

    _preloaded = RUN_SCHEMES  # it may be steered to any of them, and cannot wait then

    def __init__(self, scenario: Scenario, tap: Tap | None) -> None:
        super().__init__(scenario, tap)
        self._run: str | None = None
        pause_s = min(max(scenario.clock.slack_s / 3, _LEAST_PAUSE_S), _MOST_PAUSE_S)
        if any(panel.board.driver for panel in scenario.surfaces):
            pause_s = _LEAST_PAUSE_S  # a board's time counts from when it has the codes
        self._stride = max(round(pause_s / scenario.frame.slot_s), 1)
        self._started = 0
        """The frames that the channel emulator has started."""
        self._origin = 0.0
        self._origins: deque[float] = deque(maxlen=clock_samples(scenario))
        self._requests = deque(maxlen=_BACKLOG)
        self._solves_s = deque([0.0], maxlen=_BACKLOG)

    def hello(self, now: float, **more: Any) -> Hello:
        time_s = max(0.0, now - self._origin) if self._run else None
        return super().hello(now, run=self._run, time_s=time_s, **more)

    def wake(self, now: float) -> Actions:
        timing, frames = self.scenario.frame, self.schedule.frames
        time_s = now - self._origin
        if self.scenario.radio.enabled:  # its samples may hold the clock back
            frames = self._started
        elif time_s - self._traffic.next_slot * timing.slot_s > CATCH_UP_S + timing.duration_s:
            self._traffic.skip_to(min(int(time_s / timing.duration_s), frames))
        frame = self._traffic.next_slot // timing.slots
        if frame >= frames:
            self.wake_at = math.inf
            return
        frame_end, started = (frame + 1) * timing.slots, int(time_s / timing.slot_s) + 1
        end = min(frame_end, started)
        if end > self._traffic.next_slot:
            yield from self._run_until(end)
        self.wake_at = self._origin + self._next_tick() * timing.slot_s

    def _next_tick(self) -> int:
        """The slot at whose start the next tick leaves. A sounding's report is not kept waiting."""
        slots, first = self.schedule.slots, self._traffic.next_slot
        frame, slot = divmod(first, slots)
        last = frame * slots + min((slot // self._stride + 1) * self._stride, slots) - 1
        sounded = self.schedule.sounding_end(frame)
        return sounded if self.schedule.patterns and first <= sounded < last else last

    def _frame_started(self, start: FrameStart, now: float) -> Actions:
        request = self._inbox.frame(start)
        # The least delayed of the recent messages dates the run's start best, and follows drift.
        self._origins.append(now - start.time_s)
        self._origin = min(self._origins)
        self._started = start.frame + 1
        if self.wake_at == math.inf:
            self.wake_at = now
        if self._run is None:
            self._run = start.run
            self._traffic.skip_to(start.frame)
        return self._solve(request, now)

    def _sounded(self, word: Arrivals, now: float) -> Actions:
        if self._run is None:
            raise Refused("unexpected")
        return self._solve(self._inbox.arrivals(word, self.counts), now)

    def _solve(self, request: Request | None, now: float) -> Actions:
        """Design for the oldest request that can still be on time, or else for the newest."""
        waiting = self._requests
        if request is not None:
            if len(waiting) == _BACKLOG:
                self.counts["designs_skipped"] += 1
            waiting.append(request)
        if self._solving or not waiting:
            return ()
        self._solving, requests = True, [waiting.popleft()]
        while waiting and not self._can_be_on_time(requests[-1], now):
            self.counts["designs_skipped"] += 1
            requests.append(waiting.popleft())
        return [Job(DesignJob(self.pipeline, requests), partial(self._solved, requests[-1], now))]

    def _can_be_on_time(self, request: Request, now: float) -> bool:
        """For the quickest surface, if it takes half as long again as designs usually do."""
        s = self.scenario.at(request.frame)
        quickest = min(s.surfaces, key=lambda p: p.ris_link.delay_s + p.ris_link.jitter_s)
        links = s.fronthaul, quickest.ris_link
        travel_s = max(link.delay_s + link.jitter_s for link in links) + settling_s(quickest)
        due = self._origin + (request.frame + self.schedule.lead) * s.frame.duration_s
        return now + 1.5 * statistics.median(self._solves_s) + travel_s < due

    def _solved(self, request: Request, began: float, outcome: Outcome, now: float) -> Actions:
        """A sounding is told of at once, so its design is dated from when it would have arrived."""
        began_s = began - self._origin - request.frame * self.scenario.frame.duration_s
        self._solves_s.append(now - began)
        self._send(outcome, max(began_s, request.ready_s) + now - began, now - began)
        return self._solve(None, now)
