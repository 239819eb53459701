"""The channel emulator node. It keeps the run's clock, and starts and finishes each frame."""

import math

from channel_emulator.emulator import Emulator
from channel_emulator.results import ResultSink
from riscore.errors import RunError
from riscore.runtime.node import CATCH_UP_S, Actions, Node
from riscore.scenario import Scenario
from riscore.wire.messages import Hello, Message

_PATIENCE_S = 0.5
"""Realtime clock: how long past the slack a frame waits for a peer that is present but slow."""
_AHEAD_S = 0.5
"""Virtual clock: about so much work is started ahead, so an order waits no longer than that."""
_RELEASED_PATIENCE = 10
"""A BBU of an older release does not say that it is designing. It gets so many time-outs."""


def make_emulator(scenario: Scenario, sink: ResultSink, run: str, *, stepped: bool = False) -> Node:
    """`run` names the run, unless the BBU turns out to have one under way.

    If `stepped`, the UEs report whatever the scheme is, as a `Stepper`'s caller may listen.
    """
    kind = _RealtimeEmulator if scenario.clock.realtime else _VirtualEmulator
    return kind(scenario.with_code("channel.model"), sink, run, stepped)


class _VirtualEmulator(Emulator):
    """Finishes a frame when every peer has spoken for it."""

    _refilled: tuple[int, float] | None = None
    """The frames that were finished when frames were last started, and the time."""
    _depth = 4

    def greeted(self, hello: Hello, now: float) -> Actions:
        if hello.busy and hello.name == "bbu" and self._started and "bbu" in self._air.awaited():
            self._expect_word(now)  # a design may take any time
        return super().greeted(hello, now)

    def joined(self, peer: str, hello: Hello, now: float) -> Actions:
        if self._admit(peer, hello):
            self._begin(resumed=False)
            yield from self._go_on(now)

    def receive(self, peer: str, message: Message, now: float) -> Actions:
        actions = list(self._gather(peer, message, overdue=0, horizon=self._next_start))
        while not self._air.awaited():
            actions += self._finish_frame(behind_s=0.0)
        return [*actions, *self._go_on(now)]

    def wake(self, now: float) -> Actions:
        awaited, frame = self._air.awaited(), self._air.next_frame
        what = f"the {' and the '.join(awaited)} did not answer the ticks of frame {frame}"
        if "bbu" in awaited:
            what = f"the bbu did not report frame {frame}, nor say that it is designing,"
        refusals = "".join(f"; {self.refusals[peer]}" for peer in awaited if peer in self.refusals)
        raise RunError(f"{what} in {self._patience_s():g} s (network.timeout_s){refusals}")

    def _go_on(self, now: float) -> Actions:
        """Unless the UEs report, no frame depends on an earlier one, and the nodes are a pipeline.

        It is refilled in bursts, which cost fewer wake-ups and cache misses than single frames.
        """
        starts, finished = [], self._air.next_frame
        if self._next_start - finished <= self._depth // 2:
            self._measure_pace(now)
            while self._may_start():
                frame = self._next_start
                if frame >= finished + (1 if self._is_heard(frame) else self._depth):
                    break
                self._next_start += 1
                csi = self._hand_over(frame) if self.schedule.designs(frame) else None
                starts.append(self._frame_start(frame, frame * self.scenario.frame.duration_s, csi))
        self._expect_word(now)
        return starts

    def _measure_pace(self, now: float) -> None:
        frames, then = self._refilled or (-1, now)
        if (finished := self._air.next_frame - frames) > 0:
            depth = max(finished * _AHEAD_S / max(now - then, 1e-9), 2)
            self._depth = int(min(depth, 2 * self._depth, self._propagation.source.depth))
            self._refilled = self._air.next_frame, now

    def _expect_word(self, now: float) -> None:
        """While the radios hold every frame back, they bound the wait themselves."""
        under_way = self._next_start > self._air.next_frame
        self.wake_at = now + self._patience_s() if under_way else math.inf

    def _patience_s(self) -> float:
        timeout_s = self.scenario.network.timeout_s
        if self.offers("bbu", "strict") or "bbu" not in self._air.awaited():
            return timeout_s
        return timeout_s * (_RELEASED_PATIENCE if self.hellos["bbu"].settings else 1)


class _RealtimeEmulator(Emulator):
    """Starts frames by the wall clock, and does without peers that are absent.

    With a radio it skips no frame, and sets its clock back by the time that it was held up.
    """

    def __init__(self, scenario: Scenario, sink: ResultSink, run: str, stepped: bool) -> None:
        super().__init__(scenario, sink, run, stepped)
        self._origin = 0.0
        self._bbu_needs_csi = True
        self._prepared = {0: self._hand_over(0)}
        self._prepare_at = math.inf

    def greeted(self, hello: Hello, now: float) -> Actions:
        """After a restart it rejoins the BBU's run, once it has that run's changes."""
        if not self._started and hello.run is not None and hello.time_s is not None:
            if self.scenario.radio.enabled:
                raise RunError(
                    "the bbu has a run under way, which cannot go on with radio.inputs since its "
                    "samples are lost: start every node again"
                )
            if hello.changes <= len(self.changes):
                self._run, self._origin, self.wake_at = hello.run, now - hello.time_s, now
                self._begin(resumed=True)
                self._skip_to_present(now)
                self._air.count(self.name, {"rejoined": 1})
                self._admit(hello.name, hello)
        return super().greeted(hello, now)

    def joined(self, peer: str, hello: Hello, now: float) -> Actions:
        returning, everyone = peer not in self._present, self._admit(peer, hello)
        self._bbu_needs_csi |= peer == "bbu"
        if self._started and returning:
            self._air.count(peer, {"rejoined": 1})
        elif everyone and not self._started and self.hellos["bbu"].run is None:
            self._begin(resumed=False)
            self._origin = now + 0.05  # opening the files takes a moment
        return self._go_on(now)

    def left(self, peer: str, now: float) -> Actions:
        self._present.discard(peer)
        self.hellos.pop(peer, None)
        if self._started:
            self._air.count(peer, {"left": 1})
        return [*self._sound(), *self._go_on(now)]

    def receive(self, peer: str, message: Message, now: float) -> Actions:
        if self._started:  # a restarted emulator hears of slots before it has learnt the time
            s, time_s = self.scenario, now - self._origin
            overdue = math.floor((time_s - s.clock.slack_s) / s.frame.slot_s)
            horizon = math.ceil((time_s + CATCH_UP_S) / s.frame.duration_s)
            replies = self._gather(peer, message, overdue, min(horizon, self.schedule.frames))
            if not self._awaited():
                self.wake_at = min(self.wake_at, self._finish_time())
            return replies
        return ()

    def wake(self, now: float) -> Actions:
        if self._radio is None and now - min(self._finish_time(), self._start_time()) > CATCH_UP_S:
            self._skip_to_present(now)
        if now >= self._start_time():
            yield from self._start_frame(now)
        elif now >= self._finish_time():
            yield from self._finish_frame(max(0.0, now - self._time_of(self._air.next_frame + 1)))
        elif now >= self._prepare_at:
            self._prepare(self._next_start)
        self.wake_at = min(self._start_time(), self._finish_time(), self._prepare_at)

    def _go_on(self, now: float) -> Actions:
        self.wake_at = now if self._started else math.inf
        return ()

    def _knows_the_run(self) -> bool:
        return self._started or ("bbu" in self.hellos and self.hellos["bbu"].run is None)

    def _start_frame(self, now: float) -> Actions:
        frame, self._next_start = self._next_start, self._next_start + 1
        if self._radio:
            self._origin += max(now - self._time_of(frame) - self.scenario.clock.slack_s / 2, 0)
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
        if frame < self.schedule.frames:
            with self._looking_ahead(frame):
                self._propagation.source.prepare(frame)
            self._prepared = {frame: self._hand_over(frame)} if self.schedule.designs(frame) else {}

    def _awaited(self) -> bool:
        """Without the BBU's ticks, no one will speak."""
        return "bbu" in self._present and not self._present.isdisjoint(self._air.awaited())

    def _start_time(self) -> float:
        return self._time_of(self._next_start) if self._may_start() else math.inf

    def _finish_time(self) -> float:
        if self._air.next_frame >= self._next_start:
            return math.inf
        end = self._time_of(self._air.next_frame + 1)
        return end + self.scenario.clock.slack_s + _PATIENCE_S if self._awaited() else end

    def _time_of(self, frame: int) -> float:
        return self._origin + frame * self.scenario.frame.duration_s

    def _skip_to_present(self, now: float) -> None:
        frames = self.schedule.frames
        frame = min(math.ceil((now - self._origin) / self.scenario.frame.duration_s), frames)
        self._air.skip_to(frame)
        self._next_start = max(self._next_start, frame)
        self.done = frame == frames
