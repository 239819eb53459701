"""``10:40:5`` among a swept key's values: START:STOP:STEP, with both ends included."""

import logging
import math
import re
from decimal import Decimal
from typing import Any

from riscore.errors import InputError
from riscore.scenario.quantities import NUMBER, UNIT, parse_quantity
from risemu.sweep.store.manifest import MAX_POINTS

_PART = rf"\s*({NUMBER})\s*({UNIT})?\s*"
_RANGE = re.compile(rf"{_PART}(?::{_PART})+")
_SHOWN = 8

log = logging.getLogger(__name__)


def is_range(text: str) -> bool:
    return _RANGE.fullmatch(text) is not None


def range_values(key: str, text: str) -> list[Any]:
    """The values, computed in decimal, so that 0:0.3:0.1 ends at 0.3.

    MATLAB writes START:STEP:STOP. A range that makes more values when read so is refused.

    >>> range_values("bs.power_dbm", "10:20:5"), range_values("ris_link.delay_s", "0:2ms:1ms")
    ([10, 15, 20], [0, 0.001, 0.002])
    """
    named, parts = f"--over {key}={text:.80}", [part.strip() for part in text.split(":")]
    numbers = _numbers(key, parts, named)
    if len(parts) == 2 and all(re.fullmatch(r"[-+]?\d+", part) for part in parts):
        numbers.append(Decimal(1))
    if len(numbers) != 3:
        raise InputError(f"{named}: a range is START:STOP:STEP, such as 10:40:5")
    start, stop, step = numbers
    count = _count(start, stop, step)
    if len(parts) == 3 and _count(start, step, stop) > max(count, 1):
        raise InputError(
            f"{named} looks like MATLAB's START:STEP:STOP, but a range here is START:STOP:STEP: "
            f"write {parts[0]}:{parts[2]}:{parts[1]}, or list the values with commas"
        )
    if count < 1 or (count == 1 and start != stop):
        raise InputError(
            f"{named}: steps of {step:g} do not lead from {start:g} to {stop:g}. A range is "
            "START:STOP:STEP, such as 10:40:5 or 40:10:-5"
        )
    if count > MAX_POINTS:
        raise InputError(f"{named} has too many values; the limit is {MAX_POINTS:,} points")
    values = [start + index * step for index in range(count)]
    shown = [f"{float(value):g}" for value in values]
    if count > _SHOWN:
        shown[2:-1] = ["…"]
    log.info("%s = %s", key, ", ".join(shown))
    return [int(value) if value == int(value) else float(value) for value in values]


def _numbers(key: str, parts: list[str], named: str) -> list[Decimal]:
    """In the key's own unit. A prefix on only some of the parts could be meant for all."""
    numbers, bare, scaled = [], [], []
    for place, part in enumerate(parts):
        digits, unit = re.findall(_PART, part)[0]
        is_step_in_db = place == 2 and key.endswith("_dbm") and unit.lower() == "db"
        number = Decimal(digits if is_step_in_db else repr(parse_quantity(key, part)))
        if number != Decimal(digits):
            if key.endswith("_dbm"):
                raise InputError(f"{named}: give a range of powers in dBm, or list them")
            scaled.append(unit)
        elif number and not unit:
            bare.append(part)
        numbers.append(number)
    if bare and scaled:
        raise InputError(f"{named}: give every number its unit, as in {bare[0]}{scaled[0]}")
    return numbers


def _count(start: Decimal, stop: Decimal, step: Decimal) -> int:
    return max(math.floor((stop - start) / step) + 1, 0) if step else 0
