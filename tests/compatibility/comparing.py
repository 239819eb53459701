"""Whether what is found now still holds all that a release gave."""

import csv

import numpy as np
import pytest

TABLES = ("frames", "links", "designs", "convergence", "events")
VARYING = {"solve_s", "pids"}


def columns_of(file):
    with file.open(newline="") as stream:
        names, *rows = csv.reader(stream)
    return {name: [row[place] for row in rows] for place, name in enumerate(names)}


def assert_same_column(found, cells):
    try:
        expected = [float(cell or "nan") for cell in cells]
    except ValueError:
        assert [str(word).strip() for word in np.ravel(found)] == cells
    else:
        found = [float("nan" if cell == "" else cell) for cell in np.ravel(found)]
        np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-12)


def assert_holds(found, expected):
    """Every entry that was there is there, with its value."""
    if isinstance(expected, dict):
        for name in expected.keys() - VARYING:
            assert_holds(found[name], expected[name])
    elif isinstance(expected, list):
        for pair in zip(found, expected, strict=True):
            assert_holds(*pair)
    elif isinstance(expected, float):
        assert found == pytest.approx(expected, rel=1e-6)
    else:
        assert found == expected


def assert_same_table(found, stored):
    columns = columns_of(found)
    for name, cells in columns_of(stored).items():
        if name not in VARYING:
            assert_same_column(columns[name], cells)
