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
    if 0 <= seed < 2**64 and 0 <= index < 2**32:  # the same words, laid out in a third of the time
        words = np.array([seed & 0xFFFFFFFF, seed >> 32, 0, 0, *key], np.uint32)
        return np.random.Generator(np.random.PCG64(np.random.SeedSequence(words)))
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
