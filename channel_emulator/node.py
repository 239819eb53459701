"""The channel emulator node. It keeps the run's clock, and starts and finishes each frame."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain

import numpy as np

from channel_emulator.air import Air
from channel_emulator.propagation import Propagation
from channel_emulator.receivers import warm_up
from channel_emulator.results import ResultSink
from channel_emulator.scoring import Scorer
from channel_emulator.uplink import pilot_signals
from riscore.errors import Refused, RunError
from riscore.radio.payloads import pack_channels
from riscore.runtime.node import CATCH_UP_S, Actions, Node, Send, peers_of
from riscore.scenario import Scenario
from riscore.seeding import generator
from riscore.wire.messages import (
    Feedback,
    FrameReport,
    FrameStart,
    Hello,
    Message,
    PackedChannels,
    Patterns,
    Pilots,
    Reflection,
    Role,
    Signals,
    array_from_bytes,
    array_to_bytes,
)

_PATIENCE_S = 0.5
"""Realtime clock: how long past the slack a frame waits for a peer that is present but slow."""


def make_emulator(scenario: Scenario, sink: ResultSink, run: str, *, stepped: bool = False) -> Node:
    """`run` names the run, unless the BBU turns out to have one under way.

    If `stepped`, the UEs report whatever the scheme is, as a `Stepper`'s caller may listen.
    """
    kind = _RealtimeEmulator if scenario.clock.realtime else _VirtualEmulator
    return kind(scenario.with_code("channel.model"), sink, run, stepped)


class _Emulator(Node):
    role = "channel_emulator"

    def __init__(self, scenario: Scenario, sink: ResultSink, run: str, stepped: bool) -> None:
        super().__init__(scenario)
        self._sink, self._run = sink, run
        warm_up(scenario)
        self._propagation = Propagation(scenario)
        self._air = Air(scenario, self._propagation)
        self._present: set[Role] = set()
        self._next_start = 0
        self._scorer = Scorer(scenario)
        self._reporting = stepped or scenario.optimizer.hears_feedback
        self._feedback: Feedback | None = None
        self._sounded = -1
        self._failures: dict[int, RunError] = {}
        self.code = scenario.hashes("channel.model")

    def _admit(self, peer: Role, hello: Hello) -> bool:
        """Returns whether everyone is present."""
        self._sink.met(peer, hello.pid, self.code | hello.code)
        self._present.add(peer)
        return len(self._present) == len(peers_of(self.role))

    @contextmanager
    def _looking_ahead(self, frame: int) -> Iterator[None]:
        """If the user's channel fails here, the run ends once the frames before are finished."""
        try:
            yield
        except RunError as error:
            if frame <= self._air.next_frame:
                raise
            self._failures[frame] = error

    def _gather(self, peer: Role, message: Message, overdue: int, horizon: int) -> Actions:
        """Take a peer's account of slots that it has not yet told of, before frame `horizon`."""
        air, slots = self._air, self.scenario.frame.slots
        match peer, message:
            case ("aas", Signals() as span) | ("ris_controller", Reflection() as span):
                self.check_span(span, air.heard_until[peer])
                if span.first >= horizon * slots:
                    raise Refused("range")
                if isinstance(span, Signals):
                    air.add_signals(span, overdue)
                else:
                    air.add_reflection(span, overdue)
            case "bbu", FrameReport() as report:
                if not air.heard_until[peer] // slots <= report.frame < horizon:
                    raise Refused("range")
                air.add_report(report, self._scorer.score(report))
            case "ris_controller", Patterns() as shown:
                if not (
                    self._sounded < shown.frame < horizon and self.schedule.sounds(shown.frame)
                ):
                    raise Refused("range")
                with self._looking_ahead(shown.frame):
                    return [Send("aas", self._sound(shown))]
            case _:
                raise Refused("unexpected")
        return ()

    def _sound(self, shown: Patterns) -> Pilots:
        """The UEs' pilots, through the surface as it really stood for each."""
        s, schedule, frame = self.scenario, self.schedule, shown.frame
        thetas = array_from_bytes(shown.coefficients, len(schedule.patterns), s.ris.elements)
        self._sounded = frame
        slots = frame * schedule.slots + np.array(
            [p.pilots // schedule.slot for p in schedule.patterns]
        )
        effective = self._propagation.effective(slots, thetas)
        self._scorer.note(frame, self._propagation.at(int(slots[len(slots) // 2])), None)
        signals = pilot_signals(s, effective, generator(s.run.seed, "sounding", frame))
        return Pilots(frame=frame, samples=array_to_bytes(signals))

    def _hand_over(self, frame: int) -> PackedChannels | None:
        """Ideal CSI, if the BBU is one that gets it."""
        s = self.scenario
        if s.csi.measured:
            return None
        csi = None
        with self._looking_ahead(frame):
            csi = None if s.optimizer.scheme == "codebook" else self._propagation.csi(frame)
            if self._scorer.wanted:
                exact = not s.csi.delay_s and s.csi.error_db is None
                true = csi if csi and exact else self._propagation.at(frame * s.frame.slots)
                self._scorer.note(frame, true, csi)
        return pack_channels(csi) if csi else None

    def _frame_start(self, frame: int, time_s: float, csi: PackedChannels | None) -> Send:
        start = FrameStart(
            run=self._run, frame=frame, time_s=time_s, csi=csi, feedback=self._feedback
        )
        return Send("bbu", start)

    def _finish_frame(self, behind_s: float) -> None:
        self._air.count(self.role, self.take_counts())
        result = self._air.play(behind_s)
        if self._reporting and result.data_slots:
            self._feedback = Feedback(frame=result.frame, sinr_db=result.reception.sinr_db.tolist())
        self._sink.record(result)
        if failure := self._failures.get(self._air.next_frame):
            raise failure
        self.done = self._air.next_frame == self.scenario.run.frames


class _VirtualEmulator(_Emulator):
    """Finishes a frame when every peer has spoken for it, however long that takes."""

    def joined(self, peer: Role, hello: Hello, now: float) -> Actions:
        if self._admit(peer, hello):
            self._sink.begin(self._run, resumed=False)
            yield from self._start_frames()

    def receive(self, peer: Role, message: Message, now: float) -> Actions:
        replies = self._gather(peer, message, overdue=0, horizon=self._next_start)
        while not self.done and not self._air.awaited():
            self._finish_frame(behind_s=0.0)
        # A design may take any time. But once the BBU has ticked, the others owe an answer.
        owed = "bbu" not in self._air.awaited()
        self.wake_at = now + self.scenario.network.timeout_s if owed else math.inf
        return chain(replies, self._start_frames())

    def wake(self, now: float) -> Actions:
        raise RunError(
            f"the {' and the '.join(self._air.awaited())} did not answer the ticks of frame "
            f"{self._air.next_frame} in {self.scenario.network.timeout_s:g} s (network.timeout_s)"
        )

    def _start_frames(self) -> Actions:
        """Unless the UEs report, no frame depends on an earlier one, and the nodes are a pipeline.

        It is refilled in bursts, which cost fewer wake-ups and cache misses than single frames.
        """
        s, depth = self.scenario, 1 if self._reporting else self._propagation.depth
        if self._next_start - self._air.next_frame > depth // 2:
            return
        while self._next_start < min(s.run.frames, self._air.next_frame + depth):
            frame, self._next_start = self._next_start, self._next_start + 1
            csi = self._hand_over(frame) if self.schedule.designs(frame) else None
            yield self._frame_start(frame, frame * s.frame.duration_s, csi)


class _RealtimeEmulator(_Emulator):
    """Starts frames by the wall clock, and does without peers that are absent."""

    def __init__(self, scenario: Scenario, sink: ResultSink, run: str, stepped: bool) -> None:
        super().__init__(scenario, sink, run, stepped)
        self._started = False
        self._origin = 0.0
        self._bbu_needs_csi = True
        self._prepared = {0: self._hand_over(0)}
        self._prepare_at = math.inf

    def joined(self, peer: Role, hello: Hello, now: float) -> Actions:
        everyone = self._admit(peer, hello)
        self._bbu_needs_csi |= peer == "bbu"
        if self._started:
            self._air.count(peer, {"rejoined": 1})
        elif hello.run is not None and hello.time_s is not None:
            self._run, self._origin, self._started = hello.run, now - hello.time_s, True
            self._sink.begin(self._run, resumed=True)
            self._skip_to_present(now)
            self._air.count(self.role, {"rejoined": 1})
        elif everyone:
            self._sink.begin(self._run, resumed=False)
            self._origin, self._started = now + 0.05, True  # opening the files takes a moment
        self.wake_at = now if self._started else math.inf
        return ()

    def left(self, peer: Role, now: float) -> Actions:
        self._present.discard(peer)
        if self._started:
            self._air.count(peer, {"left": 1})
        return ()

    def receive(self, peer: Role, message: Message, now: float) -> Actions:
        if self._started:  # a restarted emulator hears of slots before it has learnt the time
            s, time_s = self.scenario, now - self._origin
            overdue = math.floor((time_s - s.clock.slack_s) / s.frame.slot_s)
            horizon = min(s.run.frames, math.ceil((time_s + CATCH_UP_S) / s.frame.duration_s))
            replies = self._gather(peer, message, overdue, horizon)
            if not self._awaited():
                self.wake_at = min(self.wake_at, self._time_of(self._air.next_frame + 1))
            return replies
        return ()

    def wake(self, now: float) -> Actions:
        s = self.scenario
        if now - self._finish_time() > CATCH_UP_S:
            self._skip_to_present(now)
        if self._next_start < s.run.frames and now >= self._time_of(self._next_start):
            yield from self._start_frame(now)
        elif not self.done and now >= self._finish_time():
            self._finish_frame(max(0.0, now - self._time_of(self._air.next_frame + 1)))
        elif now >= self._prepare_at:
            self._prepare(self._next_start)
        start = self._time_of(self._next_start) if self._next_start < s.run.frames else math.inf
        self.wake_at = min(start, self._finish_time(), self._prepare_at)

    def _start_frame(self, now: float) -> Actions:
        frame, self._next_start = self._next_start, self._next_start + 1
        if "bbu" in self._present:
            csi = None
            if self.schedule.designs(frame) or self._bbu_needs_csi:
                csi = self._prepared.pop(frame, None) or self._hand_over(frame)
            self._bbu_needs_csi = False
            yield self._frame_start(frame, now - self._origin, csi)
        self._prepare_at = self._time_of(frame) + 0.7 * self.scenario.frame.duration_s

    def _prepare(self, frame: int) -> None:
        """Draw the coming frame late in this one, when the nodes have least to do."""
        self._prepare_at = math.inf
        if frame < self.scenario.run.frames:
            with self._looking_ahead(frame):
                self._propagation.prepare(frame)
            self._prepared = {frame: self._hand_over(frame)} if self.schedule.designs(frame) else {}

    def _awaited(self) -> bool:
        """Without the BBU's ticks, no one will speak."""
        return "bbu" in self._present and not self._present.isdisjoint(self._air.awaited())

    def _finish_time(self) -> float:
        end = self._time_of(self._air.next_frame + 1)
        return end + self.scenario.clock.slack_s + _PATIENCE_S if self._awaited() else end

    def _time_of(self, frame: int) -> float:
        return self._origin + frame * self.scenario.frame.duration_s

    def _skip_to_present(self, now: float) -> None:
        s = self.scenario
        frame = min(math.ceil((now - self._origin) / s.frame.duration_s), s.run.frames)
        self._air.skip_to(frame)
        self._next_start = max(self._next_start, frame)
        self.done = frame == s.run.frames
