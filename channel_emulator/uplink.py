"""What goes up from the UEs: their pilots to the AAS, and their reports to the BBU."""

import math
from bisect import insort
from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np

from channel_emulator.channels.geometry import gaussian
from channel_emulator.results import FrameResult
from riscore.arrays import ComplexArray
from riscore.errors import Refused
from riscore.radio.schedule import Schedule
from riscore.scenario.changes import Change
from riscore.scenario.settings.radio import Users
from riscore.wire.messages import Feedback, Patterns, array_from_bytes


class ShownPatterns:
    """What each surface reflected in the newest sounding, until every controller has told."""

    def __init__(self, schedule: Schedule, elements: Mapping[str, slice]) -> None:
        self.frame = -1
        """In which that sounding began."""
        self._schedule, self._elements = schedule, elements
        self._told: dict[str, ComplexArray] = {}

    def add(self, peer: str, shown: Patterns, horizon: int) -> None:
        """Refuses a sounding that is past, or is not before the frame `horizon`."""
        first = self.frame + (not self._told or peer in self._told)
        if not (first <= shown.frame < horizon and self._schedule.sounds(shown.frame)):
            raise Refused("range", f"no sounding is due in frame {shown.frame}")
        count = self._elements[peer].stop - self._elements[peer].start
        thetas = array_from_bytes(shown.coefficients, len(self._schedule.patterns), count)
        if shown.frame > self.frame:
            self.frame, self._told = shown.frame, {}
        self._told[peer] = thetas

    def take(
        self, present: Collection[str], heard_until: Mapping[str, int], held: ComplexArray
    ) -> ComplexArray | None:
        """θ for each pattern, (P, N), once no controller is awaited.

        A surface whose controller is absent, or has passed over the sounding, stays as `held`.
        """
        if not self._told:
            return None
        silent = (peer for peer in self._elements if peer in present and peer not in self._told)
        if any(heard_until[peer] <= self._schedule.sounding_end(self.frame) for peer in silent):
            return None
        thetas = np.tile(held, (len(self._schedule.patterns), 1))
        while self._told:
            peer, its_thetas = self._told.popitem()
            thetas[:, self._elements[peer]] = its_thetas
        return thetas


def pilot_signals(
    ue: Users, sequences: ComplexArray, effective: ComplexArray, rng: np.random.Generator
) -> ComplexArray:
    """What the antennas receive, (P, R, M, pilot length), over channels of shape (P, R, K, M).

    By reciprocity those are the downlink's. Each UE sends ue.power_w in every pilot symbol, and
    each sample has noise of ue.noise_w.
    """
    sent = math.sqrt(ue.power_w) * sequences
    by_antenna = effective.swapaxes(-1, -2)
    signals = gaussian(rng, *by_antenna.shape[:-1], sent.shape[1])
    signals *= math.sqrt(ue.noise_w)
    signals += (by_antenna.reshape(-1, len(sent)) @ sent).reshape(signals.shape)
    return signals


class FeedbackSource:
    """Once a report has come from outside, the UEs' own are no longer passed on."""

    def __init__(self, changes: Iterable[Change], lead: int) -> None:
        self._lead = lead
        self._coming: list[tuple[int, Sequence[float]]] = []
        self._outside: Feedback | None = None
        self._played: FrameResult | None = None
        for change in changes:
            if change.feedback_sinr_db is not None:
                self.add(change.frame, change.feedback_sinr_db)

    def add(self, frame: int, sinr_db: Sequence[float]) -> None:
        """A report from outside, which the designs for this frame and for later ones see."""
        insort(self._coming, (frame, sinr_db), key=lambda report: report[0])

    def note(self, result: FrameResult) -> None:
        if result.data_slots:
            self._played = result

    def at_start_of(self, frame: int, *, heard: bool) -> Feedback | None:
        """A report from outside is taken to be of the frame before the one that first has it."""
        while self._coming and self._coming[0][0] <= frame + self._lead:
            since, sinr_db = self._coming.pop(0)
            self._outside = Feedback(frame=max(since - self._lead - 1, 0), sinr_db=list(sinr_db))
        if not heard:
            return None
        if self._outside or self._played is None:
            return self._outside
        return Feedback(frame=self._played.frame, sinr_db=self._played.reception.sinr_db.tolist())
