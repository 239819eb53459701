"""A channel of your own: a UE walks past the surface, in spherical waves.

    risemu run --set channel.model=examples/walk_past.py:Walk --frames 400

Add --set optimizer.every_frames=100 to see the UE walk out of its beam. Positions are x, y and z
in metres. The surface hangs in the wall y = 0 and faces the room, and a screen hides the UEs from
the base station. For a room like this without any code, see `channel.model = "scene"`.
"""

import numpy as np

CENTRE_HZ = 3.5e9
LIGHT_M_PER_S = 299_792_458
WAVELENGTH_M = LIGHT_M_PER_S / CENTRE_HZ
SURFACE = np.array([0.0, 0.0, 2.0])
BASE_STATION = np.array([-1.0, 1.5, 2.5])
START = np.array([-3.0, 2.0, 1.5])
VELOCITY_M_PER_S = np.array([1.5, 0.0, 0.0])


class Walk:
    """UE 0 walks along the wall, and the others stand in a row. All sizes are the scenario's."""

    def __init__(self, scenario):
        self.elements, bs = np.empty((0, 3)), scenario.bs
        for number, ris in enumerate(scenario.ris.parts):  # several panels hang 2 m apart
            spacings = ris.row_spacing_wavelengths, ris.column_spacing_wavelengths
            centre = SURFACE + np.array([2.0 * number, 0.0, 0.0])
            points = centre + panel(ris.rows, ris.columns, *spacings)
            self.elements = np.vstack([self.elements, points])
        self.antennas = BASE_STATION + panel(1, bs.antennas, 0, bs.spacing_wavelengths)
        self.standing = [[2.0 * user, 4.0, 1.5] for user in range(1, scenario.ue.count)]

    def __call__(self, time_s, frequencies_hz):
        users = np.array([START + time_s * VELOCITY_M_PER_S, *self.standing])
        H = free_space(self.elements, self.antennas, frequencies_hz)
        G = free_space(users, self.elements, frequencies_hz)
        return H, G


def panel(rows, columns, down_wavelengths, across_wavelengths):
    """Points around the origin in the plane y = 0, numbered row by row from the top."""
    row, column = np.divmod(np.arange(rows * columns), columns)
    x = (column - (columns - 1) / 2) * across_wavelengths
    z = ((rows - 1) / 2 - row) * down_wavelengths
    return WAVELENGTH_M * np.column_stack([x, np.zeros_like(x), z])


def free_space(receivers, transmitters, frequencies_hz):
    """λ/(4πd)·exp(−j2πd/λ) for each pair, shape (frequencies, receivers, transmitters).

    `frequencies_hz` are counted from the middle of the carrier.
    """
    distances_m = np.linalg.norm(receivers[:, None] - transmitters, axis=-1)
    cycles = distances_m * (CENTRE_HZ + frequencies_hz[:, None, None]) / LIGHT_M_PER_S
    return np.exp(-2j * np.pi * cycles) / (4 * np.pi * cycles)
