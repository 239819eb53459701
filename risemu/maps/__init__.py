"""Maps of a scene: where a surface helps, and where a run's beams went."""
