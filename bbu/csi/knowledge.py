"""The CSI that has reached the BBU, and the channel that it expects from that."""

import math

import numpy as np

from bbu.csi.estimation import Completion, Filtering, LeastSquares, factored
from bbu.csi.measurement import PilotSamples, Sensing
from bbu.csi.prediction import Horizon, Predictor
from bbu.solvers.blas import one_blas_thread
from riscore import Scenario
from riscore.arrays import ComplexArray
from riscore.errors import Refused
from riscore.radio.patterns import patterns
from riscore.radio.schedule import Schedule, pattern_count, pilot_length
from riscore.radio.signal import Channels
from riscore.radio.surface import measured_surface, true_reflection
from riscore.wire.bitfields import packed_size, unpack
from riscore.wire.packets import Sounding

_INSTANTS = 8
"""The data slots that stand for all those in which a design is in use."""


class Knowledge:
    """All channels have a block axis. CSIs come in order, but some may be missing.

    >>> import numpy as np
    >>> scenario = Scenario().with_overrides({"csi.prediction": "autoregressive"})
    >>> knowledge, ones = Knowledge(scenario), np.ones((1, 1, 1))
    >>> for frame in range(20):  # H turns by 0.3 radians in each frame
    ...     knowledge.learn(frame, Channels(np.exp(0.3j * frame) * ones, ones, 0 * ones))
    >>> print(np.angle(knowledge.expected(20).H).round(1))  # 0.3 × 20.5 − 2π
    [[[-0.1]]]
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._schedule = scenario, Schedule(scenario)
        self._surface = measured_surface(scenario)
        self._parts = 2 * pattern_count(scenario) * math.prod(scenario.shapes.D)
        """The real numbers in a sounding."""
        self._sensing: Sensing | None = None
        self._estimator: LeastSquares | None = None
        self._predictors: list[Predictor] = []
        self._every = scenario.optimizer.every_frames
        """The frames from one CSI to the next, by which the histories are counted."""
        self._newest: Channels | None = None
        self._frame = 0
        """That of the newest CSI that the prediction has."""
        self.unfactored: ComplexArray | None = None
        """With plain least squares, the newest estimate of the cascade, (R, groups, K, M)."""

    def follow(self, scenario: Scenario) -> None:
        """Take the scenario after a live change."""
        self._scenario = scenario

    def warm_up(self) -> None:
        """Invert the patterns now, so that the first estimate is on time."""
        if self._schedule.patterns:
            with one_blas_thread:
                self._sensing_in(0)

    def learn(self, frame: int, csi: Channels) -> None:
        """Take the ideal CSI of this frame. Those of frames with a design make the prediction."""
        self._newest = csi
        if self._scenario.csi.prediction is None:
            return
        step, between = self._step(frame)
        if between:
            return
        self._frame = frame
        self._predictors = self._predictors or [Predictor(hop.shape) for hop in csi]
        with one_blas_thread:
            for predictor, hop in zip(self._predictors, csi, strict=True):
                predictor.add(step, hop)

    def check(self, packet: Sounding) -> None:
        """Raise Refused if the packet cannot be a sounding of this scenario."""
        size = packed_size(self._parts * self._scenario.csi.bits)
        if len(packet.payload) != size or not packet.step > 0:
            raise Refused("range")

    def learn_from_sounding(self, packet: Sounding) -> Channels:
        """The estimate of the channel during this sounding."""
        s, self._frame = self._scenario, packet.sequence
        step, _ = self._step(self._frame)
        with one_blas_thread:
            self._estimator = self._estimator or _choose_estimator(s)
            gains = self._estimator.estimate(step, self._read(packet))
            self._newest = factored(gains, self._surface)
        if s.csi.estimator == "least_squares":
            self.unfactored = gains[: s.ris.groups].swapaxes(0, 1)
        return self._newest

    def expected(self, frame: int) -> Channels | None:
        """What to design on, for use from this frame until the next design. None without CSI."""
        if self._newest is None or self._scenario.csi.prediction is None:
            return self._newest
        horizon = self._horizon(frame)
        with one_blas_thread:
            if self._estimator:
                return factored(self._estimator.predict(horizon), self._surface)
            hops = [predictor.predict(horizon) for predictor in self._predictors]
        return Channels(*hops) if hops else self._newest

    def _read(self, packet: Sounding) -> PilotSamples:
        s, sensing = self._scenario.at(packet.sequence), self._sensing_in(packet.sequence)
        bits = s.csi.bits
        parts = (unpack([packet.payload], self._parts, bits) - (2**bits - 1) / 2) * packet.step
        samples = parts.view(np.complex128).reshape(-1, *s.shapes.D)
        noise = s.ue.noise_w / (s.ue.power_w * pilot_length(s)) + packet.step**2 / 6
        return PilotSamples(samples, noise * sensing.noise_gain, sensing)

    def _sensing_in(self, frame: int) -> Sensing:
        if self._sensing and self._sensing.complete:  # then every sounding has the same patterns
            return self._sensing
        codes = patterns(self._scenario, frame)
        if self._sensing is None or not np.array_equal(codes, self._sensing.codes):
            self._sensing = Sensing(self._surface, codes, self._scenario.may_have_direct_link)
        return self._sensing

    def _step(self, frame: int) -> tuple[int, int]:
        """The number of this frame's CSI, and the frames since its cycle began.

        A new interval makes the histories useless.
        """
        if (every := self._scenario.at(frame).optimizer.every_frames) != self._every:
            self._every, self._predictors, self._estimator = every, [], None
        return divmod(frame, every)

    def _horizon(self, frame: int) -> Horizon:
        """Times are in frames from the start of the newest CSI's frame, until they are returned."""
        s, schedule = self._scenario, self._schedule
        slots = self._slots_in_use(frame)
        times = [(slot - self._frame * schedule.slots) / schedule.slots for slot in slots]
        taken = -s.csi.delay_s / s.frame.duration_s
        if schedule.patterns:
            middle = (schedule.patterns[0].pilots + schedule.patterns[-1].pilots) / 2
            taken = middle / (schedule.slot * schedule.slots)
        own_frame = math.floor(round(taken, 9))
        in_own_frame = sum(math.floor(time) == own_frame for time in times) / len(times)
        held = s.channel.file is not None
        ahead = (math.floor(time) - own_frame if held else time - taken for time in times)
        return Horizon(tuple(time / self._every for time in ahead), in_own_frame, held)

    def _slots_in_use(self, frame: int) -> list[int]:
        """Spread evenly over the cycle from this frame on, but for the sounding that it holds."""
        schedule, window = self._schedule, self._scenario.frame.control_slots
        cycle, pause = self._every * schedule.slots, schedule.sounding_slots + window
        start = frame * schedule.slots
        places = (
            pause + (2 * i + 1) * (cycle - pause) // (2 * _INSTANTS) for i in range(_INSTANTS)
        )
        return [start + (place - start) % cycle for place in places]


def _choose_estimator(scenario: Scenario) -> LeastSquares:
    s, unknowns = scenario, scenario.ris.groups + scenario.may_have_direct_link
    adaptive = Filtering if pattern_count(s) >= unknowns else Completion
    kind = adaptive if s.csi.estimator == "adaptive" else LeastSquares
    grids = [(ris.rows // ris.group_rows, ris.columns // ris.group_columns) for ris in s.ris.parts]
    remembers = kind is Filtering or s.csi.prediction is not None
    return kind((unknowns, *s.shapes.D), grids, remembers)


def as_sounded(scenario: Scenario, truth: Channels, frame: int) -> Channels:
    """The CSI from this frame's sounding, were the surface's faults its only error."""
    s, codes, surface = scenario, patterns(scenario, frame), measured_surface(scenario)
    faults = true_reflection(s, codes) - surface.theta(codes)
    errors = np.array([truth.effective(theta) - truth.D for theta in faults])
    gains = surface.cascade(truth.G, truth.H).swapaxes(0, 1)
    sensing = Sensing(surface, codes, s.may_have_direct_link)
    if s.may_have_direct_link:
        gains = np.concatenate([gains, truth.D[None]])
    return factored(gains + sensing.gains(sensing.cascade(errors), errors), surface)
