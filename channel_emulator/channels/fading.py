"""What the built-in models share: scattering across each panel, its delay profile, and limits."""

import math

import numpy as np

from channel_emulator.channels.geometry import Scattering, Uncorrelated
from channel_emulator.channels.moving import DOPPLER_LINES, node_count
from channel_emulator.channels.source import MAX_DRAW_ENTRIES, MAX_KEPT_ENTRIES, SIZES
from riscore.arrays import ComplexArray, RealArray
from riscore.errors import InputError
from riscore.scenario import Scenario
from riscore.scenario.panels import Panel

MAX_APERTURE_WAVELENGTHS = 256
MAX_WORK = 10**10
"""Complex multiplications for one draw, or for one frame: two or three seconds of one core."""
# The tapped delay lines of 3GPP TR 38.901, section 7.7.2.
# Each tap's delay, in units of the RMS delay spread, and its power in dB.
# fmt: off
_TAPS = {
    "tdl_a": (
        (0.0000, -13.4), (0.3819, 0.0), (0.4025, -2.2), (0.5868, -4.0), (0.4610, -6.0),
        (0.5375, -8.2), (0.6708, -9.9), (0.5750, -10.5), (0.7618, -7.5), (1.5375, -15.9),
        (1.8978, -6.6), (2.2242, -16.7), (2.1718, -12.4), (2.4942, -15.2), (2.5119, -10.8),
        (3.0582, -11.3), (4.0810, -12.7), (4.4579, -16.2), (4.5695, -18.3), (4.7966, -18.9),
        (5.0066, -16.6), (5.3043, -19.9), (9.6586, -29.7),
    ),
    "tdl_b": (
        (0.0000, 0.0), (0.1072, -2.2), (0.2155, -4.0), (0.2095, -3.2), (0.2870, -9.8),
        (0.2986, -1.2), (0.3752, -3.4), (0.5055, -5.2), (0.3681, -7.6), (0.3697, -3.0),
        (0.5700, -8.9), (0.5283, -9.0), (1.1021, -4.8), (1.2756, -5.7), (1.5474, -7.5),
        (1.7842, -1.9), (2.0169, -7.6), (2.8294, -12.2), (3.0219, -9.8), (3.6187, -11.4),
        (4.1067, -14.9), (4.2790, -9.2), (4.7834, -11.3),
    ),
    "tdl_c": (
        (0.0000, -4.4), (0.2099, -1.2), (0.2219, -3.5), (0.2329, -5.2), (0.2176, -2.5),
        (0.6366, 0.0), (0.6448, -2.2), (0.6560, -3.9), (0.6584, -7.4), (0.7935, -7.1),
        (0.8213, -10.7), (0.9336, -11.1), (1.2285, -5.1), (1.3083, -6.8), (2.1704, -8.7),
        (2.7105, -13.2), (4.2589, -13.9), (4.6003, -13.9), (5.4902, -15.8), (5.6077, -17.1),
        (6.3065, -16.0), (6.6374, -15.7), (7.0427, -21.6), (8.6523, -22.8),
    ),
}
# fmt: on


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


def taps(profile: str, delay_spread_s: float) -> tuple[RealArray, RealArray]:
    """The taps' delays in seconds, and their shares of the power.

    >>> delays_s, shares = taps("tdl_c", 100e-9)
    >>> len(delays_s), f"{delays_s.max():.3g}", f"{shares.sum():.3f}"
    (24, '8.65e-07', '1.000')
    """
    delays, powers_db = np.array(_TAPS[profile]).T
    powers = 10 ** (powers_db / 10)
    return delays * delay_spread_s, powers / powers.sum()
