"""Whole runs in real processes: start-up, speed, memory, pacing and recovery."""

Row = tuple[str, str, str]
"""What was measured, its target, and the figure."""
