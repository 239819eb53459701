"""What the built-in models share: scattering across each panel, its delay profile, and limits."""

import math

import numpy as np

from channel_emulator.channels.geometry import Scattering, Uncorrelated
from channel_emulator.channels.moving import DOPPLER_LINES, node_count
from channel_emulator.channels.profiles import taps
from channel_emulator.channels.source import MAX_DRAW_ENTRIES, MAX_KEPT_ENTRIES, SIZES
from riscore.arrays import ComplexArray, RealArray
from riscore.errors import InputError
from riscore.scenario import Scenario
from riscore.scenario.panels import Panel

MAX_APERTURE_WAVELENGTHS = 256
MAX_WORK = 10**10
"""Complex multiplications for one draw, or for one frame: two or three seconds of one core."""


class Fading:
    """A scenario's scattering, at these offsets from the middle of its carrier."""

    def __init__(self, scenario: Scenario, frequencies_hz: RealArray) -> None:
        self._scenario, channel = scenario, scenario.channel
        spread = math.radians(channel.angular_spread_deg)
        self.panels: list[tuple[Panel, Scattering | Uncorrelated, str]] = [
            (
                panel,
                Scattering(panel.ris, spread) if channel.correlated else Uncorrelated(panel.ris),
                f".{panel.name}" if number else "",
            )
            for number, panel in enumerate(scenario.surfaces)
        ]
        """Each with its scattering, and the suffix that sets its random streams apart."""
        self.responses: ComplexArray = np.ones((1, 1), np.complex128)
        """√p_l·exp(−j2π·f·τ_l), shape (frequencies, taps): it turns unit taps into a spectrum.
        (1, 1) if that is flat."""
        self.longest_s = 0.0
        """The last tap's delay."""
        if channel.profile and not scenario.carrier.flat:
            delays_s, shares = taps(channel.profile, channel.delay_spread_s)
            turns = np.exp(-2j * np.pi * np.outer(frequencies_hz, delays_s))
            self.responses, self.longest_s = turns * np.sqrt(shares), float(delays_s.max())
        self.taps: int = self.responses.shape[1]

    def check(self, doppler_hz: float | None, cause: str = "channel.doppler_hz") -> None:
        """Refuse what would take too long to draw or to move. `cause` is the key that moves it."""
        s, moves, blocks = self._scenario, doppler_hz is not None, len(self.responses)
        for panel, scattering, _ in self.panels:
            if (length := scattering.length_wavelengths) > MAX_APERTURE_WAVELENGTHS:
                raise InputError(
                    f"{panel.key('ris.rows')}, ris.columns and their spacing make a surface "
                    f"{length:g} wavelengths long; the channel model's limit is "
                    f"{MAX_APERTURE_WAVELENGTHS}"
                )
        causes = " and ".join([cause] * moves + ["channel.profile"] * (self.taps > 1))
        count = self.taps * (DOPPLER_LINES if moves else 1)
        antennas, users = s.bs.antennas, s.ue.count
        entries = s.ris.elements * (antennas + users)
        if entries > (most := (MAX_KEPT_ENTRIES if moves else MAX_DRAW_ENTRIES) // count):
            raise InputError(
                f"with {causes}, ris.rows × ris.columns × (bs.antennas + ue.count) is at most "
                f"{most}, and here it is {entries}"
            )
        check_work(
            "drawing the channel",
            sum(
                each.work(count * antennas) + users * each.work(count) for _, each, _ in self.panels
            ),
            f"channel.angular_spread_deg, {SIZES}" + (f", or unset {causes}" if causes else ""),
        )
        if doppler_hz:
            times = node_count(s.frame.duration_s, 2 * doppler_hz, s.frame.data_slots)
            summing = (DOPPLER_LINES + blocks) * self.taps * entries
            multiplying = blocks * s.ris.elements * antennas * users
            remedy = f"frame.slots, {cause}, {SIZES}"
            check_work("each frame of the moving channel", times * (summing + multiplying), remedy)


def check_work(what: str, work: int, remedy: str) -> None:
    if work > MAX_WORK:
        raise InputError(
            f"{what} would take {work:.1e} multiplications, and the limit is {MAX_WORK:.0e}: "
            f"lower {remedy}"
        )
