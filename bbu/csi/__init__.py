"""What the BBU knows of the channel: estimates from pilots, and predictions."""

from bbu.csi.knowledge import Knowledge

__all__ = ["Knowledge"]
