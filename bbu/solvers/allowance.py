"""What a design may spend: work for its steps, and time in all."""

from dataclasses import dataclass, replace

from riscore.compiling.clock import NEVER, now_ns


@dataclass(frozen=True)
class Allowance:
    nodes: int
    """For each search."""
    levels: int = 1024
    """With more real variables in doubt, a RIS step builds no tree: that takes cubic time."""
    iterations: int = 1
    """Of block descent."""
    tolerance: float = 0.0
    """A descent stops when an iteration changes the objective by no more than this."""
    effort: float = 1.0
    """Of annealing."""
    stop_ns: int = NEVER
    """When to stop, on the clock of `now_ns`."""

    @property
    def expired(self) -> bool:
        return now_ns() > self.stop_ns

    @property
    def left_ns(self) -> int:
        return self.stop_ns - now_ns()

    def share(self, fraction: float, least_ns: int = 0) -> "Allowance":
        """The same work, and a fraction of the time that is left, or `least_ns` if that is more."""
        if self.stop_ns == NEVER:
            return self
        left = self.left_ns
        kept_back = max(left - max(int(fraction * left), least_ns), 0)
        return replace(self, stop_ns=self.stop_ns - kept_back)
