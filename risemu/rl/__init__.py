"""A Gymnasium environment on `Stepper`. Importing this package registers it."""

try:
    import gymnasium
except ModuleNotFoundError as error:
    error.add_note("risemu.rl needs Gymnasium: install risemu with its extra, as '.[rl]'")
    raise

from risemu.rl.environment import DownlinkEnv

__all__ = ["DownlinkEnv"]

gymnasium.register("risemu/Downlink-v0", entry_point="risemu.rl:DownlinkEnv")
