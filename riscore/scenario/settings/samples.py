"""Outside samples: the ports through which real radios and recordings pass."""

from typing import Annotated

from pydantic import Field

from riscore.scenario.settings.section import Section
from riscore.scenario.traits import ADDED, LOCAL, PORTS, RUNS_ONLY

Ports = Annotated[tuple[str, ...], PORTS]
_PORTS = 'a list of "tcp://HOST:PORT" or of files (.sigmf-meta, .sigmf, .cf32)'


class Radio(Section):
    """Outside samples, from software radios or recordings, in place of the emulator's symbols."""

    traits = ADDED, LOCAL, RUNS_ONLY

    sample_rate_hz: float | None = Field(None, ge=1, le=1e10)
    """Samples a second at every port. Unset, a recording states it."""
    inputs: Ports = Field((), title=_PORTS)
    """The base station's samples: one port for each layer, or one that feeds every layer."""
    outputs: Ports = Field((), title=_PORTS)
    """What the UEs receive: one port for each. "" drops that UE's."""
    uplink_inputs: Ports = Field((), title=_PORTS)
    """What the UEs send: one port for each, or none for no uplink."""
    uplink_outputs: Ports = Field((), title=_PORTS)
    """What the base station receives: one port for each of radio.inputs."""
    level_dbfs: float = Field(0.0, ge=-200, le=200)
    """The RMS level of an input that stands for symbols of unit power."""
    noise_dbfs: float = Field(-40.0, ge=-200, le=200)
    """Where the noise power N0 lies in an output."""
    noise: bool = True
    """Whether noise is added. Without it, the outputs keep their scale."""

    @property
    def enabled(self) -> bool:
        return bool(self.inputs)
