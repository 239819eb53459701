"""Where the nodes listen, and who may connect."""

import ipaddress
import re
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from riscore.scenario.settings.section import Section
from riscore.scenario.traits import IN_RUNS, LOCAL, NO_RESULT

_ENDPOINT = r"^tcp://([A-Za-z0-9._-]+|\[[0-9A-Fa-f:]+\]):([0-9]{1,5})$"
_FORM = '"tcp://HOST:PORT"'


def split_endpoint(endpoint: str) -> tuple[str, int]:
    match = re.match(_ENDPOINT, endpoint)
    assert match, "endpoints are checked when a scenario is read"
    return match[1].strip("[]"), int(match[2])


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class Network(Section):
    """The real connections between the processes. Each host may have its own values."""

    traits = (
        LOCAL,
        IN_RUNS,
    )

    channel_emulator: Annotated[str | None, NO_RESULT] = Field(None, pattern=_ENDPOINT, title=_FORM)
    """Where the channel emulator listens. Unset, `risemu run` takes a free loopback port."""
    bbu: Annotated[str | None, NO_RESULT] = Field(None, pattern=_ENDPOINT, title=_FORM)
    """Where the BBU listens. Unset, `risemu run` takes a free loopback port."""
    keys: Path | None = Field(None, title="a path")
    """A folder made by `risemu keys`. With it, connections are authenticated and encrypted."""
    insecure: bool = False
    """Allow an endpoint beyond loopback without keys."""
    timeout_s: Annotated[float, NO_RESULT] = Field(60.0, ge=0.5, le=86400)
    """How long a node waits for a peer before it gives up."""

    @model_validator(mode="before")
    @classmethod
    def _refuse_wildcards(cls, values: Any) -> Any:
        for role, endpoint in values.items() if isinstance(values, dict) else ():
            if wildcard := re.fullmatch(r"tcp://\*(?::(\d+)|:\*)?", str(endpoint)):
                raise ValueError(
                    f"network.{role} = {endpoint} does not tell the other nodes where to connect: "
                    f"name the {role}'s host. To listen on every address, give that node alone "
                    f"--set network.{role}=tcp://0.0.0.0:{wildcard[1] or 'PORT'}"
                )
        return values

    @model_validator(mode="after")
    def _check(self) -> Self:
        for role in ("channel_emulator", "bbu"):
            if (endpoint := getattr(self, role)) is None:
                continue
            host, port = split_endpoint(endpoint)
            if not 1 <= port <= 65535:
                raise ValueError(f"network.{role} = {endpoint}: a port is from 1 to 65535")
            if not (is_loopback(host) or self.keys or self.insecure):
                raise ValueError(
                    f"network.{role} = {endpoint} is beyond this machine: set network.keys to a "
                    "folder made by `risemu keys`, or set network.insecure = true"
                )
        if self.bbu is not None and self.bbu == self.channel_emulator:
            raise ValueError(f"network.bbu and network.channel_emulator are both {self.bbu}")
        return self
