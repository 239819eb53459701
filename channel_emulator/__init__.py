"""The channel emulator: channel models and files, the UEs' receivers, and the run's clock."""

__all__: list[str] = []
