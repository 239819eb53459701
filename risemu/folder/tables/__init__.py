"""A run's CSV tables: making their rows, reading them back, and adding them up."""
