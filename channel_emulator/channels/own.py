"""The user's own channel: a function of time and frequency, or a class whose instance is one."""

import math
from collections import OrderedDict
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from channel_emulator.channels.source import (
    MAX_KEPT_ENTRIES,
    PIPELINE_ENTRIES,
    SIZES,
    ChannelSource,
)
from riscore.arrays import ComplexArray, RealArray, energy
from riscore.errors import InputError, RunError
from riscore.radio.signal import Channels
from riscore.scenario import Scenario
from riscore.scenario.calling import OwnCode
from riscore.scenario.parameters import Parameters
from riscore.scenario.settings.channel import MAX_GAIN

KEY = "channel.model"


class OwnChannel:
    """Calls the code once for each slot, in the order of time, so that it may keep state.

    The nodes ask for slots in another order, so the last `kept` slots are remembered. Slots that
    lie further back, as after a node's restart, are passed over. Code that has failed is not
    called again: every later slot raises the same error.

    >>> def fading(time_s, frequencies_hz):
    ...     return np.full((64, 4), 1 - time_s), np.ones((3, 64))
    >>> own = OwnChannel(Scenario().with_overrides({"channel.model": fading}), kept=20)
    >>> print(own.at(1000).H[0, 0, 0])
    (0.5+0j)
    """

    def __init__(self, scenario: Scenario, kept: int) -> None:
        self.scenario, self._most = scenario, kept
        self._start(scenario.at(0))
        self.from_class = self._code.from_class
        self._frequencies_hz = scenario.carrier.frequencies_hz
        self._kept: OrderedDict[int, Channels] = OrderedDict()
        self.next_slot = 0
        self.failure: RunError | None = None
        self._shapes = {name: getattr(scenario.shapes, name)[1:] for name in "HGD"}

    def at(self, slot: int) -> Channels:
        """The channels in a slot, with a first axis over the blocks, or of length 1 if flat."""
        for coming in range(max(self.next_slot, slot + 1 - self._most), slot + 1):
            self._kept[coming], self.next_slot = self._once(coming), coming + 1
            if len(self._kept) > self._most:
                self._kept.popitem(last=False)
        return self._kept.get(slot) or self._call(slot)

    def can_reach(self, slot: int) -> bool:
        return not self.failure and not (self.from_class and slot < self.next_slot - 1)

    def _start(self, now: Scenario) -> None:
        """The code's `user` keys follow the changes. One that __init__ read makes it anew."""
        self._user = Parameters(now.user.stored)
        try:
            self._code = OwnCode(now.model_copy(update={"user": self._user}), KEY)
        finally:
            now.user.read.update(self._user.read)
        self._made_from = {name: now.user.stored.get(name) for name in self._user.read}
        self._user.read = now.user.read

    def _once(self, slot: int) -> Channels:
        if self.failure is None:
            try:
                return self._call(slot)
            except RunError as error:
                self.failure = error
        raise self.failure

    def _call(self, slot: int) -> Channels:
        time_s = slot * self.scenario.frame.slot_s
        now = self.scenario.at(slot // self.scenario.frame.slots)
        if any(now.user.stored.get(name) != value for name, value in self._made_from.items()):
            self._start(now)
        self._user.stored = now.user.stored
        returned = self._code(time_s, self._frequencies_hz.copy(), at=slot)
        try:
            matrices = [self._checked(*named) for named in self._named(returned).items()]
        except ValueError as error:
            raise RunError(f"{self._code.name}, at time_s = {time_s:g}, {error}") from None
        return Channels(*matrices).on_blocks(max(map(len, matrices)))

    def _named(self, returned: Any) -> dict[str, Any]:
        match returned:
            case [H, G]:
                D = None
            case [H, G, D] | Channels(H, G, D):
                pass
            case _:
                kind = "None" if returned is None else f"one {type(returned).__name__}"
                what = f"{len(returned)} values" if isinstance(returned, tuple | list) else kind
                raise ValueError(f"returned {what}, where H, G or H, G, D was expected")
        wanted = self.scenario.channel.direct
        if D is None and wanted:
            raise ValueError("returned no D, but channel.direct = true: return H, G, D or unset it")
        blocked = D is None or wanted is False
        return {"H": H, "G": G, "D": np.zeros(self._shapes["D"]) if blocked else D}

    def _checked(self, name: str, value: Any) -> ComplexArray:
        """A copy, since the code may write to its array again."""
        try:
            matrix = np.asarray(value).astype(np.complex128, order="C", casting="same_kind")
        except Exception:  # a tensor of another library may refuse in any way
            raise ValueError(
                f"returned {name} of type {type(value).__name__}, where a NumPy array of numbers "
                "was expected"
            ) from None
        shape, blocks = self._shapes[name], len(self._frequencies_hz)
        if matrix.shape not in (shape, (1, *shape), (blocks, *shape)):
            N, M = self._shapes["H"]
            raise ValueError(
                f"returned {name} of shape {matrix.shape}, where {shape} was expected, or "
                f"{(blocks, *shape)} with a first axis over frequencies_hz. The scenario has "
                f"ris.elements = {N}, bs.antennas = {M} and "
                f"ue.count = {self.scenario.ue.count}"
            )
        if not energy(matrix) <= MAX_GAIN**2:
            index = np.unravel_index(abs(matrix).argmax(), matrix.shape)  # or the first NaN
            what = "NaN" if np.isnan(matrix[index]) else f"{abs(matrix[index]):.3g}"
            raise ValueError(
                f"returned {name} with {what} at index {list(map(int, index))}, where finite "
                f"gains far below {MAX_GAIN:g} were expected"
            )
        return matrix.reshape(-1, *shape)


class OwnSource(ChannelSource):
    """Draw i is the channel at the start of frame i, exactly as a run would meet it.

    So an instance of a class is called for all the slots before, and made anew to go back.
    """

    held_slots = 1

    def __init__(self, scenario: Scenario, frequencies_hz: RealArray | None = None) -> None:
        super().__init__(scenario, frequencies_hz)
        s, timing = scenario, scenario.frame
        self.draws_anew = self.independent = s.channel.independent
        self.depth = min(self.depth, PIPELINE_ENTRIES // (timing.slots * s.shapes.gains)) or 1
        delay_s = min(s.csi.delay_s, s.run.frames * timing.duration_s)
        self._slots_kept = (self.depth + 1) * timing.slots + math.ceil(delay_s / timing.slot_s)

    def check(self) -> None:
        super().check()
        if (entries := self._slots_kept * self.scenario.shapes.gains) > MAX_KEPT_ENTRIES:
            raise InputError(
                f"{self._slots_kept:,} slots of channel.model must be kept, which is {entries:,} "
                f"gains, and the limit is {MAX_KEPT_ENTRIES:,}: lower frame.slots, csi.delay_s, "
                f"carrier.resource_blocks, {SIZES}"
            )

    def follow(self, scenario: Scenario) -> None:
        self.scenario = self._running.scenario = scenario

    def at(self, slot: int) -> Channels:
        return self._running.at(slot)

    def draw(self, index: int) -> Channels:
        held, slot = self.scenario.with_code(KEY), index * self.scenario.frame.slots
        code = held.code[KEY]
        latest = _latest(held.model_dump_json(), code.sha256, id(code.given))
        if not latest or not latest[0].can_reach(slot):
            latest[:] = [OwnChannel(held, kept=1)]
        own = latest[0]
        for passed in range(own.next_slot if own.from_class else slot, slot):
            own.at(passed)
        return own.at(slot).map(np.copy)

    @cached_property
    def _running(self) -> OwnChannel:
        return OwnChannel(self.scenario, self._slots_kept)


@lru_cache(maxsize=256)
def _latest(settings: str, sha256: str, given: int) -> list[OwnChannel]:
    """The channel that gave the last draw of this scenario, so that a sweep does not start over."""
    return []


open_source = OwnSource
