"""How the surface truly reflects, for scripts that score a design of their own."""

from riscore.radio.surface import true_reflection

__all__ = ["true_reflection"]
