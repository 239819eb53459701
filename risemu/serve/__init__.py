"""A page, an API and Prometheus metrics for a run under way."""

from risemu.serve.server import Server

__all__ = ["Server"]
