"""The fronthaul as O-RAN 7.2x frames of both planes: sizes, bytes, and capture files."""
