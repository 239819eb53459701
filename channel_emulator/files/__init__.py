"""Channels from users' .npz and .mat files."""

from channel_emulator.files.fitting import FileReading, fit_to_file

__all__ = ["FileReading", "fit_to_file"]
