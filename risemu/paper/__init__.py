"""The experiments of Ramezani, Khorsandmanesh and Björnson, arXiv:2406.12388."""

from risemu.paper.draws import SCHEMES
from risemu.paper.experiments import reproduce

__all__ = ["SCHEMES", "reproduce"]
