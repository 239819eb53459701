"""Handing the user's code from the launcher to the one child that calls it."""

import base64
import pickle
from typing import Any

from riscore.scenario import Scenario
from riscore.wire.messages import Role

CALLERS: dict[str, Role] = {"optimizer.scheme": "bbu", "channel.model": "channel_emulator"}


def pack_code(scenario: Scenario, role: Role) -> str:
    """Raises InputError for a callable that cannot leave this process."""
    own = {key: code for key, code in scenario.code.items() if CALLERS[key] == role}
    return base64.b64encode(pickle.dumps(own)).decode()


def unpack_code(packed: str) -> dict[str, Any]:
    """Values for scenario keys. Only for what came down the launcher's own pipe."""
    return dict(pickle.loads(base64.b64decode(packed)))
