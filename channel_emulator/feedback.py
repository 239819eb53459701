"""What the BBU hears of the UEs' SINR: their own reports, or those given from outside."""

import heapq
import itertools
from collections.abc import Sequence

from channel_emulator.results import FrameResult
from riscore.scenario import Scenario
from riscore.wire.messages import Feedback


class FeedbackSource:
    """Once a report has come from outside, the UEs' own are no longer passed on."""

    def __init__(self, scenario: Scenario) -> None:
        self._lead = scenario.optimizer.lead_frames
        self._order = itertools.count()
        self._coming: list[tuple[int, int, Sequence[float]]] = []
        self._outside: Feedback | None = None
        self._played: FrameResult | None = None
        for change in scenario.changes:
            if change.feedback_sinr_db is not None:
                self.add(change.frame, change.feedback_sinr_db)

    def add(self, frame: int, sinr_db: Sequence[float]) -> None:
        """A report from outside, which the designs for this frame and for later ones see."""
        heapq.heappush(self._coming, (frame, next(self._order), sinr_db))

    def note(self, result: FrameResult) -> None:
        if result.data_slots:
            self._played = result

    def at_start_of(self, frame: int, *, heard: bool) -> Feedback | None:
        """A report from outside is taken to be of the frame before the one that first has it."""
        while self._coming and self._coming[0][0] <= frame + self._lead:
            since, _, sinr_db = heapq.heappop(self._coming)
            self._outside = Feedback(frame=max(since - self._lead - 1, 0), sinr_db=list(sinr_db))
        if not heard:
            return None
        if self._outside or self._played is None:
            return self._outside
        return Feedback(frame=self._played.frame, sinr_db=self._played.reception.sinr_db.tolist())
