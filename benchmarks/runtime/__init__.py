"""Whole runs in real processes: start-up, speed, memory, pacing and recovery."""
