"""The tapped delay lines of 3GPP TR 38.901, section 7.7.2."""

import numpy as np

from riscore.arrays import ComplexArray, RealArray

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


def taps(profile: str, delay_spread_s: float) -> tuple[RealArray, RealArray]:
    """The taps' delays in seconds, and their shares of the power.

    >>> delays_s, shares = taps("tdl_c", 100e-9)
    >>> len(delays_s), f"{delays_s.max():.3g}", f"{shares.sum():.3f}"
    (24, '8.65e-07', '1.000')
    """
    delays, powers_db = np.array(_TAPS[profile]).T
    powers = 10 ** (powers_db / 10)
    return delays * delay_spread_s, powers / powers.sum()


def tap_responses(profile: str, delay_spread_s: float, frequencies_hz: RealArray) -> ComplexArray:
    """√p_l·exp(−j2π·f·τ_l), shape (frequencies, taps): it turns unit taps into a spectrum."""
    delays_s, shares = taps(profile, delay_spread_s)
    responses: ComplexArray = np.exp(-2j * np.pi * np.outer(frequencies_hz, delays_s))
    return responses * np.sqrt(shares)
