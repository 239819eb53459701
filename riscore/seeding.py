"""Independent random streams from one seed."""

import zlib

import numpy as np


def generator(seed: int, purpose: str, index: int = 0) -> np.random.Generator:
    """Return the stream that `seed` gives for one purpose and one frame or draw.

    No stream depends on how much another was used, so any process can recompute any frame.
    The BBU designs frame i with ``generator(seed, "design", i)``.

    >>> generator(0, "design", 3).random() == generator(0, "design", 3).random()
    True
    """
    key = (zlib.crc32(purpose.encode()), index)
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
