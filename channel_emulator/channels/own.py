"""The user's own channel: a function of time and frequency, or a class whose instance is one."""

from collections import OrderedDict
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from riscore.arrays import ComplexArray
from riscore.errors import RunError
from riscore.radio.signal import Channels
from riscore.scenario import Scenario
from riscore.scenario.calling import OwnCode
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
        self._scenario, self._most = scenario, kept
        self._code = OwnCode(scenario, KEY)
        self.from_class = self._code.from_class
        self._frequencies_hz = scenario.carrier.frequencies_hz
        self._kept: OrderedDict[int, Channels] = OrderedDict()
        self._next = 0
        self.failure: RunError | None = None
        N, M, K = scenario.ris.elements, scenario.bs.antennas, scenario.ue.count
        self._shapes = {"H": (N, M), "G": (K, N), "D": (K, M)}

    def at(self, slot: int) -> Channels:
        """The channels in a slot, with a first axis over the blocks, or of length 1 if flat."""
        for coming in range(max(self._next, slot + 1 - self._most), slot + 1):
            self._kept[coming], self._next = self._once(coming), coming + 1
            if len(self._kept) > self._most:
                self._kept.popitem(last=False)
        return self._kept.get(slot) or self._call(slot)

    def _once(self, slot: int) -> Channels:
        if self.failure is None:
            try:
                return self._call(slot)
            except RunError as error:
                self.failure = error
        raise self.failure

    def _call(self, slot: int) -> Channels:
        time_s = slot * self._scenario.frame.slot_s
        returned = self._code(time_s, self._frequencies_hz.copy())
        try:
            matrices = [self._checked(*named) for named in self._named(returned).items()]
        except ValueError as error:
            raise RunError(f"{self._code.name}, at time_s = {time_s:g}, {error}") from None
        blocks = max(map(len, matrices))
        return Channels(*(m if len(m) == blocks else m.repeat(blocks, axis=0) for m in matrices))

    def _named(self, returned: Any) -> dict[str, Any]:
        if isinstance(returned, Channels):
            returned = returned.H, returned.G, returned.D
        match returned:
            case [H, G]:
                D = None
            case [H, G, D]:
                pass
            case _:
                kind = "None" if returned is None else f"one {type(returned).__name__}"
                what = f"{len(returned)} values" if isinstance(returned, tuple | list) else kind
                raise ValueError(f"returned {what}, where H, G or H, G, D was expected")
        wanted = self._scenario.channel.direct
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
                f"ris.rows × ris.columns = {N}, bs.antennas = {M} and "
                f"ue.count = {self._scenario.ue.count}"
            )
        if not np.vdot(matrix, matrix).real <= MAX_GAIN**2:
            index = np.unravel_index(abs(matrix).argmax(), matrix.shape)  # or the first NaN
            what = "NaN" if np.isnan(matrix[index]) else f"{abs(matrix[index]):.3g}"
            raise ValueError(
                f"returned {name} with {what} at index {list(map(int, index))}, where finite "
                f"gains far below {MAX_GAIN:g} were expected"
            )
        return matrix.reshape(-1, *shape)


class OwnDraws:
    """Draw i is the channel at the start of frame i, exactly as a run would meet it.

    So an instance of a class is called for all the slots before, and made anew to go back.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._own, self._slot = OwnChannel(scenario, kept=1), 0

    def draw(self, index: int) -> Channels:
        slot = index * self._scenario.frame.slots
        if self._own.failure or slot < self._slot:
            self._own, self._slot = OwnChannel(self._scenario, kept=1), 0
        if self._own.from_class:
            for passed in range(self._slot, slot):
                self._own.at(passed)
            self._slot = slot
        return Channels(*(matrix.copy() for matrix in vars(self._own.at(slot)).values()))


def own_draws(scenario: Scenario) -> OwnDraws:
    """The same object for the same scenario and code, so that a sweep does not start over."""
    held = scenario.with_code(KEY)
    code = held.code[KEY]
    return _opened(_Opening(held.model_dump_json(), code.sha256, id(code.given), held))


@dataclass(frozen=True)
class _Opening:
    settings: str
    sha256: str
    given: int
    scenario: Scenario = field(compare=False)


@lru_cache(maxsize=256)
def _opened(opening: _Opening) -> OwnDraws:
    return OwnDraws(opening.scenario)
