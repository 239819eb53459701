"""Precoders as O-RAN 7.2x control-plane frames: their sizes, their bytes, and capture files."""
