"""Outside samples in place of the emulator's own symbols: software radios and recordings."""
