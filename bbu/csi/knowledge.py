"""The CSI that has reached the BBU, and the channel that it expects from that."""

from bbu.csi.factoring import Factoring
from bbu.csi.measurement import SoundingReader
from bbu.csi.prediction import Predictor
from riscore import Scenario
from riscore.arrays import ComplexArray
from riscore.radio.signal import Channels
from riscore.wire.packets import Sounding


class Knowledge:
    """All channels have a block axis. CSIs come in order, but some may be missing."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._reader, self._factoring = SoundingReader(scenario), Factoring(scenario)
        self._predictors = [Predictor() for _ in range(3 * bool(scenario.csi.prediction))]
        self._newest: Channels | None = None
        self.unfactored: ComplexArray | None = None
        """With plain least squares, the newest estimate of the cascade, (R, groups, K, M)."""

    def warm_up(self) -> None:
        if self._scenario.csi.measured:
            self._reader.sensing(0)

    def learn(self, frame: int, csi: Channels) -> None:
        self._newest = csi
        for predictor, matrix in zip(self._predictors, (csi.H, csi.G, csi.D), strict=False):
            predictor.add(frame // self._scenario.optimizer.every_frames, matrix)

    def check(self, packet: Sounding) -> None:
        self._reader.check(packet)

    def learn_from_sounding(self, packet: Sounding) -> Channels:
        s, measurement = self._scenario, self._reader.read(packet)
        gains = measurement.sensing.solve(measurement.samples)
        if s.csi.estimator == "least_squares":
            self.unfactored = gains[: s.ris.groups].swapaxes(0, 1)
        if self._predictors:
            self._predictors[0].add(packet.sequence // s.optimizer.every_frames, gains)
        self._newest = self._factoring.channels(gains)
        return self._newest

    def expected(self, frame: int) -> Channels | None:
        if self._newest is None or not self._predictors:
            return self._newest
        step = frame / self._scenario.optimizer.every_frames + 0.5
        if self._scenario.csi.measured:
            return self._factoring.channels(self._predictors[0].at(step))
        return Channels(*(predictor.at(step) for predictor in self._predictors))
