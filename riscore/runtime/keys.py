"""A folder of CURVE keys: ROLE.public and ROLE.secret, each one line of Z85 text.

Keys go by role, so the controllers of several surfaces share a pair.
"""

import string
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import Self

from riscore.errors import InputError, refusing
from riscore.files import read_head
from riscore.runtime.node import ROLES, peers_of
from riscore.wire.messages import Role

REMEDY = "copy it again from the folder that `risemu keys` made, or make new keys for every host"
_Z85 = (string.digits + string.ascii_letters + ".-:+=^!/*?&<>()[]{}@%$#").encode()


@dataclass(frozen=True)
class KeyRing:
    """One node's own keys, and its peers' public keys."""

    public: bytes
    secret: bytes
    peers: dict[str, bytes]

    @classmethod
    def load(cls, folder: Path, role: Role) -> Self:
        peers = {peer: _read(folder / f"{peer}.public") for peer in peers_of(role)}
        return cls(_read(folder / f"{role}.public"), _read(folder / f"{role}.secret"), peers)

    def callback(self, domain: str, key: bytes) -> bool:
        """Whether a client may connect. pyzmq's authenticator calls it by this name."""
        return key in self.peers.values()


def write_keys(folder: Path, new_pair: Callable[[], tuple[str, str]]) -> None:
    """Make a pair for each role. Only the owner may read the secret keys."""
    with refusing(f"cannot write keys in {folder}"), ExitStack() as undo:
        folder.mkdir(parents=True, exist_ok=True)
        if any(folder.glob("*.public")) or any(folder.glob("*.secret")):
            raise InputError(f"{folder} already holds keys; choose a new folder")
        for role in ROLES:
            for half, mode, key in zip(
                ("public", "secret"), (0o666, 0o600), new_pair(), strict=True
            ):
                (file := folder / f"{role}.{half}").touch(mode, exist_ok=False)
                undo.callback(file.unlink)  # half a set would block the next try
                file.write_text(key + "\n", encoding="ascii")
        undo.pop_all()


def _read(file: Path) -> bytes:
    with refusing(f"network.keys: cannot read {file}"):
        raw = read_head(file, 256)
    key = bytes(byte for byte in raw if 32 < byte < 127)  # drops marks, NULs and line ends
    if not _is_key(key):
        raise InputError(f"network.keys: {file} is damaged, or is not a key: {REMEDY}")
    return key


def _is_key(text: bytes) -> bool:
    """Z85 writes each of a key's eight 32-bit words as five digits in base 85."""
    digits = [_Z85.find(character) for character in text]
    if len(digits) != 40 or -1 in digits:
        return False
    words = (digits[first : first + 5] for first in range(0, 40, 5))
    return all(reduce(lambda high, low: 85 * high + low, word) < 2**32 for word in words)
