"""The emulator's housekeeping messages, which are outside the links' budgets.

Each is a msgpack map with a version `v` and a `type`. Complex arrays travel as raw bytes.
"""

import math
from typing import Annotated, Any, ClassVar, Literal

import msgpack
import numpy as np
from numpy.typing import DTypeLike, NDArray
from pydantic import BaseModel, ConfigDict, Field, InstanceOf, TypeAdapter, ValidationError

from riscore.arrays import Shapes
from riscore.errors import Refused
from riscore.wire.packets import (
    TOO_STRONG,
    VERSION,
    Packet,
    decode_packet,
    is_packet,
    unpack_untrusted,
)

Role = Literal["bbu", "aas", "ris_controller", "channel_emulator"]
_PANEL = "[A-Za-z0-9_-]{1,32}"
LinkName = Annotated[str, Field(pattern=rf"^(fronthaul|uplink|ris_link(\.{_PANEL})?)$")]
Status = Literal["done", "failed", "interrupted"]
Number = Annotated[int, Field(ge=0, lt=2**48)]
"""A frame or a slot."""
Count = Annotated[int, Field(ge=0)]
Seconds = Annotated[float, Field(ge=0, le=1e12)]
RunId = Annotated[str, Field(pattern=r"^[0-9A-Za-z-]{1,64}$")]
Counts = Annotated[
    dict[Annotated[str, Field(pattern=r"^[a-z_]{1,40}$")], Count], Field(max_length=32)
]
"""What a node has counted since its previous message."""

MAX_HISTORY = 100_001
"""The entries in the histories of one report's designs."""
_LARGEST_ENTRY = 1e30


class Fields(BaseModel):
    """Frozen, validated data. Unknown fields are ignored, so later versions may add some."""

    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False)

    optional: ClassVar[tuple[str, ...]] = ()
    """Fields that are left off the wire while they are empty."""


class Hello(Fields):
    """Both the handshake and the heartbeat."""

    type: Literal["hello"] = "hello"
    role: Role
    ready: bool = True
    pid: Count | None = None
    settings: dict[str, Any] = Field(default_factory=dict)
    """Scenario values by dotted key. Those that both ends state must agree."""
    run: RunId | None = None
    """From a BBU with a run under way, so that a restarted channel emulator can rejoin it."""
    time_s: Seconds | None = None
    features: list[str] = Field(default_factory=list)
    """What the node can do beyond the plain conversation."""
    code: dict[
        Literal["optimizer.scheme", "channel.model"],
        Annotated[str, Field(pattern="^[0-9a-f]{64}$")],
    ] = Field(default_factory=dict)
    """The SHA-256 of the user's code that the node calls, by key."""
    panel: str = Field("", pattern=f"^({_PANEL})?$")
    """From the controller of one of several surfaces."""
    changes: Count = 0
    """How many of the run's changes the node has."""
    busy: bool = False
    """Whether it is at work on something that may take any time, such as a design."""

    optional = ("features", "code", "panel", "changes", "busy")

    @property
    def name(self) -> str:
        return f"{self.role}.{self.panel}" if self.panel else self.role


class Bye(Fields):
    """The run is over."""

    type: Literal["bye"] = "bye"
    status: Status
    reason: str = Field("", max_length=2000)


class Changed(Fields):
    """From the channel emulator and the BBU to their peers: what holds from a frame on."""

    type: Literal["change"] = "change"
    number: Count
    """Its place among the run's changes, in the order in which they were made."""
    frame: Number
    set: dict[str, Any] = Field(default_factory=dict)
    """Values by dotted key."""
    stop: bool = False
    """The run ends before this frame."""

    optional = ("set", "stop")


class PackedChannels(Fields):
    H: bytes
    G: bytes
    D: bytes


class Feedback(Fields):
    """What the UEs report of a frame."""

    frame: Number
    sinr_db: list[float]


class FrameStart(Fields):
    """Channel emulator to BBU. It carries ideal CSI when a design is due."""

    type: Literal["frame"] = "frame"
    run: RunId
    frame: Number
    time_s: Seconds
    csi: PackedChannels | None = None
    feedback: Feedback | None = None
    positions_m: list[float] = Field(default_factory=list)
    """In a scene: x, y and z of each UE in turn, as old as the CSI."""

    optional = ("feedback", "positions_m")


class Span(Fields):
    """Consecutive slots of one frame."""

    first: Number
    count: int = Field(ge=1, lt=2**16)

    @property
    def end(self) -> int:
        return self.first + self.count


class Tick(Span):
    """BBU to AAS and RIS controller: these slots start, with what you hold now."""

    type: Literal["tick"] = "tick"
    lead_s: Seconds = 0.0
    """If a configuration came since the previous tick: how long before these slots it came."""
    data: list[Number] = Field(default_factory=list)
    """Without samples no data packet is handed over. These slots' would have arrived."""

    optional = ("data",)


class Signals(Span):
    """AAS to channel emulator: the antenna samples of those slots in which it transmitted."""

    type: Literal["signals"] = "signals"
    slots: list[Number]
    precoder: bytes
    samples: bytes | InstanceOf[memoryview]
    """The AAS hands over a view of its array, since a wide frame is megabytes long."""
    counts: Counts = Field(default_factory=dict)
    payloads: list[bytes] = Field(default_factory=list)
    """In place of samples, to a peer that offers "symbols": each slot's data as they arrived."""

    optional = ("payloads",)


class Reflection(Span):
    """RIS controller to channel emulator: every element's coefficient during these slots."""

    type: Literal["reflection"] = "reflection"
    coefficients: bytes
    counts: Counts = Field(default_factory=dict)


class LinkReport(Fields):
    counts: Counts
    delay_s: Seconds | None = None
    """The longest time from a frame's start to the arrival of its configuration."""


class DesignReport(Fields):
    frame: Number
    """The frame that it is for."""
    solve_s: Seconds
    steps: Count
    unproved: Count
    history: list[float]
    scaled_down: bool = False
    """Whether the rounded precoder exceeded the power limit."""
    W: bytes = b""
    theta: bytes = b""
    csi: PackedChannels | None = None
    """What it was designed on, unless that is the CSI which the channel emulator sent."""

    optional = ("scaled_down", "W", "theta", "csi")


class EstimateReport(Fields):
    """What the BBU made of a sounding, so that the channel emulator can score it."""

    frame: Number
    cascade: bytes
    """Summed over each group of elements."""


class Patterns(Fields):
    """RIS controller to channel emulator: what the surface reflected during a sounding's pilots."""

    type: Literal["patterns"] = "patterns"
    frame: Number
    coefficients: bytes


class Pilots(Fields):
    """Channel emulator to AAS: what its antennas received in a sounding."""

    type: Literal["pilots"] = "pilots"
    frame: Number
    samples: bytes


class Arrivals(Fields):
    """AAS to BBU, for each sounding: all has been sent that arrives before the next one ends."""

    type: Literal["arrivals"] = "arrivals"
    frame: Number
    times_s: list[Seconds]
    """When each intact packet since the previous such message arrived."""
    link: LinkReport


class FrameReport(Fields):
    """BBU to channel emulator, after a frame's last tick."""

    type: Literal["report"] = "report"
    frame: Number
    links: dict[LinkName, LinkReport] = Field(default_factory=dict)
    designs: list[DesignReport] = Field(default_factory=list)
    counts: Counts = Field(default_factory=dict)
    estimates: list[EstimateReport] = Field(default_factory=list)

    optional = ("estimates",)


class Burst(Fields):
    """Several encoded messages in their order, to a peer that offers "bursts"."""

    type: Literal["burst"] = "burst"
    messages: list[bytes | InstanceOf[memoryview]]


Housekeeping = (
    Hello
    | Bye
    | Burst
    | Changed
    | FrameStart
    | Tick
    | Signals
    | Reflection
    | FrameReport
    | Patterns
    | Pilots
    | Arrivals
)
Message = Packet | Housekeeping
_HOUSEKEEPING: TypeAdapter[Housekeeping] = TypeAdapter(
    Annotated[Housekeeping, Field(discriminator="type")]
)


def encode(message: Housekeeping) -> memoryview:
    """A view of the packer's own buffer, since a wide frame's samples are slow to copy."""
    packer = msgpack.Packer(default=_as_map, autoreset=False)
    packer.pack({"v": VERSION, **_as_map(message)})
    return packer.getbuffer()


def _as_map(fields: Fields) -> dict[str, Any]:
    return {name: v for name, v in vars(fields).items() if name not in fields.optional or v}


def decode(wire: bytes | memoryview) -> Message:
    """The message in these bytes. Raises Refused, and nothing else, whatever they hold."""
    if is_packet(wire):
        return decode_packet(bytes(wire))
    fields = unpack_untrusted(wire)
    if not isinstance(fields, dict) or "v" not in fields:
        raise Refused("malformed")
    if fields["v"] != VERSION:
        raise Refused("version")
    try:
        return _HOUSEKEEPING.validate_python(fields)
    except ValidationError as error:
        first = error.errors()[0]
        why = f"{'.'.join(map(str, first['loc'])):.80}: {first['msg']:.80}"
        raise Refused("malformed", why) from None


def array_to_bytes(array: NDArray[Any]) -> bytes:
    return array.astype("<c16", copy=False).tobytes()


def sample_type(shapes: Shapes) -> np.dtype[Any]:
    """A carrier's antenna samples travel in single precision."""
    return np.dtype("<c16" if shapes.flat else "<c8")


def array_from_bytes(
    raw: bytes | memoryview, *shape: int, sample: DTypeLike = "<c16"
) -> NDArray[Any]:
    """Refuses a wrong length, and entries that are NaN or large enough to overflow."""
    size = np.dtype(sample).itemsize
    real, largest = ("<f4", 1e15) if size == 8 else ("<f8", _LARGEST_ENTRY)
    if len(raw) != size * math.prod(shape):
        raise Refused("range", f"{len(raw)} bytes are no array of shape {shape}", lasting=True)
    parts = np.frombuffer(raw, real)
    all_small = np.vdot(parts, parts) < largest**2 / 2  # one pass settles nearly every array
    if not (all_small or -largest < parts.min() <= parts.max() < largest):
        why = f"it holds NaN or a value beyond {largest:g}. {TOO_STRONG}"
        raise Refused("range", why, lasting=True)
    return parts.view(sample).reshape(shape)
