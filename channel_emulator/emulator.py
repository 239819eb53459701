"""What the channel emulator does on either clock: it takes orders, and plays the frames."""

import logging
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING

import numpy as np

from channel_emulator.air import Air
from channel_emulator.propagation import Propagation, open_source
from channel_emulator.receivers import warm_up
from channel_emulator.results import FrameResult, ResultSink, Scorer
from channel_emulator.uplink import FeedbackSource, ShownPatterns, pilot_signals
from riscore.errors import InputError, Refused, RunError
from riscore.radio.modulation import data_bits
from riscore.radio.patterns import pilot_sequences
from riscore.radio.payloads import pack_channels
from riscore.radio.schedule import Schedule
from riscore.radio.surface import design_surface
from riscore.runtime.limits import check_settings
from riscore.runtime.node import Actions, Job, Node, Order, Send, as_message
from riscore.scenario import Scenario
from riscore.seeding import generator
from riscore.wire.messages import (
    Changed,
    FrameReport,
    FrameStart,
    Hello,
    Message,
    PackedChannels,
    Patterns,
    Pilots,
    Reflection,
    Signals,
    array_to_bytes,
)

if TYPE_CHECKING:
    from channel_emulator.radio.bridge import Bridge

_WIDE_BITS = 2**18
"""A frame with less data than this gains nothing from a second core."""
_FRAMES_BEFORE_A_RADIO = 4
"""How far the frames that are started may be ahead of the samples."""

log = logging.getLogger(__name__)


class Emulator(Node):
    """A subclass says when each frame starts and is finished."""

    role = "channel_emulator"

    def __init__(self, scenario: Scenario, sink: ResultSink, run: str, stepped: bool) -> None:
        super().__init__(scenario)
        self._sink, self._run, self._stepped = sink, run, stepped
        warm_up(scenario)
        if scenario.radio.enabled:  # now, since later it would hold up the heartbeats
            import_module("channel_emulator.radio.bridge").compile_kernels()
        self._propagation = Propagation(scenario, hurried=self.realtime)
        self._air = Air(scenario, self.schedule, self._propagation)
        s = scenario
        self._scorer = Scorer(s.shapes, design_surface(s), self.schedule, s.run.arrays)
        self._feedback = FeedbackSource(s.changes, self.schedule.lead)
        self._present: set[str] = set()
        self._started = False
        self._next_start = 0
        self._shown = ShownPatterns(self.schedule, self._air.elements)
        self._failures: dict[int, RunError] = {}
        self._orders: deque[tuple[Order, Future[int]]] = deque()
        self._unrecorded: list[tuple[int, Order]] = []
        self._radio: Bridge | None = None
        self._played: deque[FrameResult] = deque()
        """The frames whose samples have yet to pass."""
        wide = s.run.samples and data_bits(s) * s.frame.data_slots >= _WIDE_BITS
        free = not (stepped or self.realtime or s.radio.enabled)
        self._threads = ThreadPoolExecutor(2) if wide and free else None
        """They receive a wide frame while the next one, which is under way, is played."""
        self._receiving: deque[Callable[[], FrameResult]] = deque()
        self.code = scenario.hashes("channel.model")

    def greeted(self, hello: Hello, now: float) -> Actions:
        yield from super().greeted(hello, now)
        yield from self._obey()

    def steer(self, order: Order, answer: Future[int], now: float) -> Actions:
        if order.stop and (not self._started or (self._radio and self._radio.stalled)):
            frames = self._air.next_frame - len(self._played)  # those under way would never pass
            if frames:
                self._sink.changed(frames, order)
            self.done = True
            answer.set_result(frames)
            return ()
        self._orders.append((order, answer))
        return self._obey()

    def follow(self, scenario: Scenario) -> None:
        if scenario is not self.scenario:
            self._propagation.follow(scenario)
        super().follow(scenario)

    def close(self) -> None:
        if self._radio:
            self._radio.close()
        if self._threads:
            self._threads.shutdown()

    def _obey(self) -> Actions:
        while self._orders and self._knows_the_run():
            order, answer = self._orders.popleft()
            try:
                frame, order, actions = self._carry_out(order)
            except InputError as error:
                answer.set_exception(error)
                continue
            self._unrecorded.append((frame, order))
            self._record_orders()
            answer.set_result(frame)
            yield from actions

    def _knows_the_run(self) -> bool:
        """Whether no earlier change can be missing."""
        return True

    def _carry_out(self, order: Order) -> tuple[int, Order, Actions]:
        """It holds from the first frame that no node can have worked on, as if it had been written.

        Returns that frame, the order as a scenario file would have it, and the word to the peers.
        """
        s, schedule, number = self.scenario, self.schedule, len(self.changes)
        queued = s.fronthaul.lookahead_frames if order.stop or schedule.patterns else 0
        frame = self._next_start + max(schedule.lead, queued, order.feedback_sinr_db is None)
        lacking = [peer for peer in self.hellos if not self.offers(peer, "changes")]
        if order.stop:
            frame = min(max(frame, schedule.least_frames), schedule.frames)
            schedule.frames = frame
            stop = Changed(number=number, frame=frame, stop=True)
            return frame, order, () if lacking else self._adopt(stop, None)
        if frame >= schedule.frames:
            raise InputError(f"it is too late: the run ends with frame {schedule.frames - 1}")
        if order.feedback_sinr_db is not None:
            heard = s.at(frame).with_change(frame, {}, order.feedback_sinr_db).changes[0]
            assert heard.feedback_sinr_db is not None
            self._feedback.add(frame, heard.feedback_sinr_db)
            return frame, Order(feedback_sinr_db=heard.feedback_sinr_db), ()
        changed = s.with_change(frame, order.set or {})
        if lacking:
            raise InputError(
                f'the {lacking[0]} lacks the feature "changes", so no key can change in this run'
            )
        change = [change for change in changed.changes if change.frame == frame][-1]
        check_settings(message := as_message(number, change))
        Schedule(changed).check()
        open_source(changed.at(frame)).check()
        known = [*open_source(s.at(frame)).warnings()]
        for warning in open_source(changed.at(frame)).warnings():
            if warning not in known:
                log.warning("from frame %d, %s", frame, warning)
        return frame, Order(set=change.set), self._adopt(message, changed)

    def _record_orders(self) -> None:
        while self._started and self._unrecorded:
            self._sink.changed(*self._unrecorded.pop(0))

    def _admit(self, peer: str, hello: Hello) -> bool:
        """Returns whether everyone is present."""
        self._sink.met(peer, hello.pid, self.code | hello.code)
        self._present.add(peer)
        return len(self._present) == len(self.peers)

    def _begin(self, *, resumed: bool) -> None:
        self._sink.begin(self._run, resumed)
        self._started = True
        self._record_orders()
        if self.scenario.radio.enabled:
            from channel_emulator.radio.bridge import Bridge

            self._radio = Bridge(self.scenario, self._propagation, self._sink.folder)
            self._sink.watch(self._radio)

    @contextmanager
    def _looking_ahead(self, frame: int) -> Iterator[None]:
        """If the user's channel fails here, the run ends once the frames before are finished."""
        try:
            yield
        except RunError as error:
            if frame <= self._air.next_frame:
                raise
            self._failures[frame] = error

    def _gather(self, peer: str, message: Message, overdue: int, horizon: int) -> Actions:
        """Take a peer's account of slots that it has not yet told of, before frame `horizon`."""
        air, slots = self._air, self.schedule.slots
        match "ris_controller" if peer in air.elements else peer, message:
            case ("aas", Signals() as span) | ("ris_controller", Reflection() as span):
                self.check_span(span, air.heard_until[peer])
                if span.first >= horizon * slots:
                    raise Refused("range", f"slot {span.first} has not begun")
                if isinstance(span, Signals):
                    air.add_signals(span, overdue)
                else:
                    air.add_reflection(peer, span, overdue)
            case "bbu", FrameReport() as report:
                if not air.heard_until[peer] // slots <= report.frame < horizon:
                    raise Refused("range", f"frame {report.frame} is out of turn")
                air.add_report(report, self._scorer.score(report))
            case "ris_controller", Patterns() as shown:
                self._shown.add(peer, shown, horizon)
            case _:
                raise Refused("unexpected")
        return self._sound()

    def _sound(self) -> Actions:
        """Send the UEs' pilots, through the surfaces as they really stood for each."""
        schedule, air = self.schedule, self._air
        thetas = self._shown.take(self._present, air.heard_until, air.theta)
        if thetas is None:
            return ()
        s = self.scenario.at(frame := self._shown.frame)
        times = np.array([pattern.pilots for pattern in schedule.patterns])
        slots = frame * schedule.slots + times // schedule.slot
        with self._looking_ahead(frame):
            effective = self._propagation.effective(slots, thetas)
            self._scorer.note(frame, self._propagation.at(int(slots[len(slots) // 2])), None)
            rng = generator(s.run.seed, "sounding", frame)
            signals = pilot_signals(s.ue, pilot_sequences(s), effective, rng)
            return [Send("aas", Pilots(frame=frame, samples=array_to_bytes(signals)))]
        return ()

    def _hand_over(self, frame: int) -> PackedChannels | None:
        """Ideal CSI, if the BBU is one that gets it."""
        s = self.scenario.at(frame)
        if self.schedule.patterns:
            return None
        csi, scheme = None, self.scenario.at(frame + self.schedule.lead).optimizer.scheme
        with self._looking_ahead(frame):
            csi = None if scheme == "codebook" else self._propagation.csi(frame)
            if self._scorer.wanted:
                exact = s.csi.flawless
                true = csi if csi and exact else self._propagation.at(frame * s.frame.slots)
                self._scorer.note(frame, true, csi)
        return pack_channels(csi) if csi else None

    def _is_heard(self, frame: int) -> bool:
        """Whether the design that begins in this frame listens to the UEs."""
        return (
            self._stepped or self.scenario.at(frame + self.schedule.lead).optimizer.hears_feedback
        )

    def _may_start(self) -> bool:
        passed = self._air.next_frame - len(self._played)
        held = self._radio is not None and self._next_start >= passed + _FRAMES_BEFORE_A_RADIO
        return self._next_start < self.schedule.frames and not held

    def _frame_start(self, frame: int, time_s: float, csi: PackedChannels | None) -> Send:
        wanted = csi or self.schedule.cycle(frame) == frame
        positions_m = (
            self._propagation.source.positions(frame, self.scenario.csi.delay_s) if wanted else None
        )
        start = FrameStart(
            run=self._run,
            frame=frame,
            time_s=time_s,
            csi=csi,
            feedback=self._feedback.at_start_of(frame, heard=self._is_heard(frame)),
            positions_m=[] if positions_m is None else positions_m.ravel().tolist(),
        )
        return Send("bbu", start)

    def _finish_frame(self, behind_s: float) -> Actions:
        air = self._air
        air.count(self.name, self.take_counts())
        receive = air.play(self.scenario.at(air.next_frame), behind_s, self._radio)
        self._receiving.append(self._threads.submit(receive).result if self._threads else receive)
        failure = self._failures.get(air.next_frame)
        overlaps = bool(self._threads) and air.next_frame < self._next_start and not failure
        while len(self._receiving) > overlaps:
            self._played.append(result := self._receiving.popleft()())
            self._feedback.note(result)
            if self._radio is None:
                self._record(result.frame + 1)
        if failure:
            raise failure
        return self._await_radio() if len(self._played) == 1 else ()

    def _await_radio(self) -> Actions:
        """One job runs at a time, for the oldest frame. That of the last delivers every sample."""
        assert self._radio is not None
        frame = self._played[0].frame
        last = frame == self.schedule.frames - 1
        return [Job(partial(self._radio.wait, frame, last), partial(self._passed, last))]

    def _passed(self, last: bool, frames: int, now: float) -> Actions:
        self._record(min(frames, self._air.next_frame, self.schedule.frames - (not last)))
        return [*(self._await_radio() if self._played else ()), *self._go_on(now)]

    def _go_on(self, now: float) -> Actions:
        """A radio no longer holds the frames back."""
        raise NotImplementedError

    def _record(self, frames: int) -> None:
        while self._played and self._played[0].frame < frames:
            self._sink.record(self._played.popleft())
        self.done = frames >= self.schedule.frames
