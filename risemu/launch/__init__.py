"""Checking a run, starting its nodes, and ending them together."""
