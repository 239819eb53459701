"""What a design may spend: nodes for each search, and time in all."""

from dataclasses import dataclass

from bbu.kernels.clock import NEVER, now_ns


@dataclass(frozen=True)
class Budget:
    nodes: int
    stop_ns: int = NEVER
    """When to stop, on the clock of `time.perf_counter_ns`."""

    @property
    def expired(self) -> bool:
        return now_ns() > self.stop_ns

    def share(self, fraction: float) -> "Budget":
        """The same nodes, and a fraction of the time that is left."""
        if self.stop_ns == NEVER:
            return self
        now = now_ns()
        return Budget(self.nodes, now + int(fraction * (self.stop_ns - now)))
