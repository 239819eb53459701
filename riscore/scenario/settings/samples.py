"""Outside samples: the ports through which real radios and recordings pass."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from riscore.scenario.settings.section import Section
from riscore.scenario.traits import ADDED, LOCAL, PORTS, RUNS_ONLY

Ports = Annotated[tuple[str, ...], PORTS]
_PORTS = 'a list of "tcp://HOST:PORT" or of files (.sigmf-meta, .sigmf, .cf32)'
_PORT_KEYS = "inputs", "outputs", "uplink_inputs", "uplink_outputs"
_SOCKET = re.compile(r"tcp://(\*|[A-Za-z0-9._-]+|\[[0-9A-Fa-f:]+\]):([0-9]{1,5})")
_SUFFIXES = ".sigmf-meta", ".sigmf-data", ".sigmf", ".cf32", ".fc32", ".cfile"

RUN_FOLDER = "{out}/"
"""A port's path that begins so lies in the run's folder. An input there is a test signal."""


def is_socket(address: str) -> bool:
    return address.startswith("tcp://")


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
    test_signal_s: float = Field(0.1, ge=1e-6, le=3600)
    """Length of the OFDM test signal, which a run writes for each input that begins with {out}/."""

    @property
    def enabled(self) -> bool:
        return bool(self.inputs)

    def ports(self) -> Iterator[tuple[str, str]]:
        """The key and the address of each port that is not dropped.

        >>> list(Radio(inputs=["tcp://[::1]:2000"], outputs=["", "{out}/ue1.cf32"]).ports())
        [('radio.inputs.0', 'tcp://[::1]:2000'), ('radio.outputs.1', '{out}/ue1.cf32')]
        """
        for key in _PORT_KEYS:
            for place, address in enumerate(getattr(self, key)):
                if address:
                    yield f"radio.{key}.{place}", address

    @field_validator(*_PORT_KEYS, mode="before")
    @classmethod
    def _as_list(cls, value: Any) -> Any:
        ports = [value] if isinstance(value, str | os.PathLike) and value else value
        if not isinstance(ports, list | tuple):
            return ports
        return [os.fspath(port) if isinstance(port, os.PathLike) else port for port in ports]

    @field_validator(*_PORT_KEYS)
    @classmethod
    def _anchor(cls, ports: tuple[str, ...]) -> tuple[str, ...]:
        """A saved scenario must name the same files from any folder."""
        return tuple(
            port
            if not port or "://" in port or port.startswith(RUN_FOLDER)
            else str(Path(port).expanduser().absolute())
            for port in map(str.strip, ports)
        )

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key, address in self.ports():
            if fault := _what_is_wrong(address, binds="outputs" in key):
                raise ValueError(f"{key} = {address} {fault}")
            if not any(self.inputs):
                raise ValueError(f"{key} needs radio.inputs, the base station's samples")
        if self.inputs and not any(self.inputs):
            raise ValueError("radio.inputs names no port: give the base station's")
        return self


def _what_is_wrong(address: str, *, binds: bool) -> str | None:
    if "://" not in address:
        if _SOCKET.fullmatch(meant := f"tcp://{Path(address).name}"):
            return f"was taken for a file: write {meant}"
        if address.lower().endswith(_SUFFIXES) and "\0" not in address:
            return None
        return (
            'is neither "tcp://HOST:PORT" nor a recording: end its name in .sigmf-meta or .sigmf, '
            "or in .cf32 for raw complex float32. Unpack a compressed one first"
        )
    if not (parts := _SOCKET.fullmatch(address)) or not 1 <= int(parts[2]) <= 65535:
        return 'is not "tcp://HOST:PORT", with a port from 1 to 65535'
    if parts[1] == "*" and not binds:
        return "does not say where to connect: name the transmitter's host, such as 127.0.0.1"
    return None
