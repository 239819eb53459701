"""Channels to save in files, and checks on what is read back."""

import re
import tomllib

import numpy as np
import pytest

from channel_emulator.propagation import open_draws
from riscore import InputError


def channels(F=5, N=6, M=4, K=3):
    rng = np.random.default_rng(0)
    shapes = {"H": (F, N, M), "G": (F, K, N), "D": (F, K, M)}
    return {name: 1e-4 * (rng.normal(size=(*s, 2)) @ [1, 1j]) for name, s in shapes.items()}


def last(arrays):
    return {name: np.moveaxis(array, 0, -1) for name, array in arrays.items()}


def assert_draws(scenario, expected):
    draw = open_draws(scenario)
    for name, matrices in expected.items():
        read = np.array([getattr(draw(i), name) for i in range(len(matrices))])
        np.testing.assert_array_equal(read, matrices, strict=True)


def offered(fit, arrays, keys=None):
    """The sets of keys that a refusal offers."""
    with pytest.raises(InputError) as refusal:
        fit(arrays, keys)
    return keys_in(str(refusal.value))


def keys_in(message):
    """A choice is two or more of `key = "value"`, with at most a word between each two."""
    pair = r'channel\.\w+ = "[^"]*"'
    choices = re.findall(rf"{pair}(?:,? (?:\w+ )?{pair})+", message)
    return [tomllib.loads("\n".join(re.findall(pair, choice))) for choice in choices]
