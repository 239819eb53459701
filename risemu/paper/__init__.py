"""The experiments of Ramezani, Khorsandmanesh and Björnson, arXiv:2406.12388."""

from risemu.paper.experiments import reproduce
from risemu.paper.setting import SCHEMES

__all__ = ["SCHEMES", "reproduce"]
