"""Channels from positions: `layout` has the geometry, `model` fading, `timeline` changes."""

from channel_emulator.channels.scene.timeline import SceneSource

open_source = SceneSource
