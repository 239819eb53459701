"""The speed and quality targets. Run them with scripts/benchmark, on an otherwise idle machine."""
