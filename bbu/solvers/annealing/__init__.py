"""The compiled annealer of the `joint` scheme."""
