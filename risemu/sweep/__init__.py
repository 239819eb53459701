"""Sweeps: a grid of scenarios, each on the same channel draws."""
