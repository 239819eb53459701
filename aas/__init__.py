"""The advanced antenna system: it unpacks the precoder, modulates the data and precodes it."""

__all__: list[str] = []
