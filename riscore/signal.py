"""The signal model's formulas, for scripts that score a design of their own."""

from riscore.radio.signal import Channels, mse, rate, receiver_gains, sinr
from riscore.scenario.settings.radio import dbm_to_watts

__all__ = ["Channels", "dbm_to_watts", "mse", "rate", "receiver_gains", "sinr"]
