"""The BBU node: it designs from CSI, and feeds both links."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from bbu import Design, design, warm_up
from bbu.traffic import Traffic
from riscore.arrays import IntArray
from riscore.errors import Refused
from riscore.radio.alphabets import index_bits
from riscore.radio.signal import Channels
from riscore.runtime.node import CATCH_UP_S, Actions, Job, Node, Send
from riscore.scenario import Scenario
from riscore.seeding import generator
from riscore.wire.bitfields import pack
from riscore.wire.messages import (
    DesignReport,
    FrameReport,
    FrameStart,
    Hello,
    Message,
    Role,
    array_from_bytes,
)
from riscore.wire.packets import Phases, Precoder

PrecoderTap = Callable[[int, float, IntArray], None]
"""Sees each precoder as it is sent: its frame, the emulated time, and its indices."""

_LEAST_PAUSE_S, _MOST_PAUSE_S = 0.001, 0.0035
"""Short realtime slots share a tick, for a third of the slack within these bounds."""
_CLOCK_SAMPLES = 100


@dataclass(frozen=True)
class _Request:
    frame: int
    csi: Channels | None


def make_bbu(scenario: Scenario, tap: PrecoderTap | None = None) -> Node:
    return (_RealtimeBbu if scenario.clock.realtime else _VirtualBbu)(scenario, tap)


class _Bbu(Node):
    role = "bbu"

    def __init__(self, scenario: Scenario, tap: PrecoderTap | None) -> None:
        super().__init__(scenario)
        self.ready = False
        self._awaited = {"compiler", "aas", "ris_controller"}
        self._tap = tap
        self._traffic = Traffic(scenario)
        self._requests: deque[_Request] = deque()
        self._next_frame = 0
        self._solving = False
        self._previous: Design | None = None
        self._designs: list[DesignReport] = []

    def start(self) -> Actions:
        yield Job(partial(warm_up, self.scenario), lambda _, now: self._has_come("compiler"))

    def joined(self, peer: Role, hello: Hello, now: float) -> Actions:
        if peer != "channel_emulator":
            self._traffic.set_receiver(peer, up=True)
        return self._has_come(peer)

    def left(self, peer: Role, now: float) -> Actions:
        if peer != "channel_emulator":
            self._traffic.set_receiver(peer, up=False)
        return ()

    def _has_come(self, awaited: str) -> Actions:
        self._awaited.discard(awaited)
        self.ready = not self._awaited
        return ()

    def _read(self, peer: Role, message: Message) -> tuple[FrameStart, _Request]:
        if peer != "channel_emulator" or not isinstance(message, FrameStart) or not self.ready:
            raise Refused("unexpected")
        self.check_frame(message.frame)
        if message.csi is None:
            return message, _Request(message.frame, None)
        s = self.scenario
        H = array_from_bytes(message.csi.H, s.ris.elements, s.bs.antennas)
        G = array_from_bytes(message.csi.G, s.ue.count, s.ris.elements)
        D = array_from_bytes(message.csi.D, s.ue.count, s.bs.antennas)
        return message, _Request(message.frame, Channels(H, G, D))

    def _design(self, frame: int, csi: Channels) -> Design:
        s = self.scenario
        start = self._previous if s.optimizer.warm_start else None
        return design(csi.H, csi.G, s, csi.D, generator(s.run.seed, "design", frame), start=start)

    def _send_design(self, frame: int, made: Design, after_s: float, solve_s: float) -> None:
        assert made.indices is not None, "a run refuses unquantized schemes"
        assert made.codes is not None
        s = self.scenario
        precoder = Precoder(frame, made.step, pack(made.indices, index_bits(s.fronthaul.levels)))
        self._traffic.configure(precoder, Phases(frame, pack(made.codes, s.ris.bits)), after_s)
        if self._tap:
            self._tap(frame, frame * s.frame.duration_s + after_s, made.indices)
        self._previous = made
        self._designs.append(
            DesignReport(
                frame=frame,
                solve_s=solve_s,
                steps=int(made.steps),
                unproved=int(made.unproved),
                history=[float(value) for value in made.history],
            )
        )

    def _run_until(self, end_slot: int) -> Actions:
        yield from self._traffic.run_until(end_slot)
        frames, rest = divmod(end_slot, self.scenario.frame.slots)
        if rest == 0:
            designs, self._designs = self._designs, []
            links, counts = self._traffic.take_reports(), self.take_counts()
            report = FrameReport(frame=frames - 1, links=links, designs=designs, counts=counts)
            yield Send("channel_emulator", report)


class _VirtualBbu(_Bbu):
    """Takes the frames one by one. Time stands still while it solves."""

    def receive(self, peer: Role, message: Message, now: float) -> Actions:
        _, request = self._read(peer, message)
        if request.frame != self._next_frame:
            raise Refused("range")
        self._next_frame += 1
        self._requests.append(request)
        return self._proceed()

    def _proceed(self) -> Actions:
        while self._requests and not self._solving:
            frame, csi = self._requests[0].frame, self._requests.popleft().csi
            if csi is None:
                yield from self._run_until((frame + 1) * self.scenario.frame.slots)
            else:
                self._solving = True
                yield Job(partial(self._design, frame, csi), partial(self._solved, frame))

    def _solved(self, frame: int, made: Design, now: float) -> Actions:
        compute_s = self.scenario.clock.compute_s
        self._send_design(frame, made, compute_s, compute_s)
        self._solving = False
        self._requests.appendleft(_Request(frame, None))
        return self._proceed()


class _RealtimeBbu(_Bbu):
    """Follows the channel emulator's clock, and runs on by itself if that falls silent."""

    def __init__(self, scenario: Scenario, tap: PrecoderTap | None) -> None:
        super().__init__(scenario, tap)
        self._run: str | None = None
        pause_s = min(max(scenario.clock.slack_s / 3, _LEAST_PAUSE_S), _MOST_PAUSE_S)
        if scenario.board.driver is not None:  # a board's time counts from when it has the codes
            pause_s = _LEAST_PAUSE_S
        self._stride = max(round(pause_s / scenario.frame.slot_s), 1)
        self._origin = 0.0
        self._origins: deque[float] = deque(maxlen=_CLOCK_SAMPLES)

    def position(self, now: float) -> tuple[str | None, float | None]:
        return self._run, max(0.0, now - self._origin) if self._run else None

    def receive(self, peer: Role, message: Message, now: float) -> Actions:
        start, request = self._read(peer, message)
        # The least delayed of the recent messages dates the run's start best, and follows drift.
        self._origins.append(now - start.time_s)
        self._origin = min(self._origins)
        if self._run is None:
            self._run, self.wake_at = start.run, now
            self._traffic.skip_to(start.frame)
        if request.csi is not None:
            if self._requests:
                self.counts["designs_skipped"] += 1
            self._requests = deque([request])
        return self._solve_newest(now)

    def wake(self, now: float) -> Actions:
        timing, frames = self.scenario.frame, self.scenario.run.frames
        time_s = now - self._origin
        if time_s - self._traffic.next_slot * timing.slot_s > CATCH_UP_S + timing.duration_s:
            self._traffic.skip_to(min(int(time_s / timing.duration_s), frames))
        frame = self._traffic.next_slot // timing.slots
        if frame == frames:
            self.wake_at = math.inf
            return
        frame_end, started = (frame + 1) * timing.slots, int(time_s / timing.slot_s) + 1
        end = min(frame_end, started)
        if end > self._traffic.next_slot:
            yield from self._run_until(end)
        frame, slot = divmod(self._traffic.next_slot, timing.slots)
        last = min((slot // self._stride + 1) * self._stride, timing.slots) - 1
        self.wake_at = self._origin + (frame * timing.slots + last) * timing.slot_s

    def _solve_newest(self, now: float) -> Actions:
        if self._requests and not self._solving:
            request = self._requests.pop()
            assert request.csi is not None
            self._solving = True
            work = partial(self._design, request.frame, request.csi)
            yield Job(work, partial(self._solved, request.frame, now))

    def _solved(self, frame: int, began: float, made: Design, now: float) -> Actions:
        after_s = now - self._origin - frame * self.scenario.frame.duration_s
        self._send_design(frame, made, max(after_s, 0.0), now - began)
        self._solving = False
        return self._solve_newest(now)
