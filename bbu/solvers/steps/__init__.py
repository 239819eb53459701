"""The two steps of block descent: the precoder for a surface, and the surface for a precoder."""
