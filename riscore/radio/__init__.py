"""The radio mathematics that several nodes need."""
