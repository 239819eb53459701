"""A folder of CURVE keys: ROLE.public and ROLE.secret, each one line of Z85 text."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from riscore.errors import InputError
from riscore.runtime.node import ROLES, peers_of
from riscore.wire.messages import Role

_KEY = re.compile(rb"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}")


@dataclass(frozen=True)
class KeyRing:
    """One node's own keys, and its peers' public keys."""

    public: bytes
    secret: bytes
    peers: dict[Role, bytes]

    @classmethod
    def load(cls, folder: Path, role: Role) -> Self:
        peers = {peer: _read(folder / f"{peer}.public") for peer in peers_of(role)}
        return cls(_read(folder / f"{role}.public"), _read(folder / f"{role}.secret"), peers)

    def callback(self, domain: str, key: bytes) -> bool:
        """Whether a client may connect. pyzmq's authenticator calls it by this name."""
        return key in self.peers.values()


def write_keys(folder: Path, new_pair: Callable[[], tuple[str, str]]) -> None:
    """Make a pair for each role. Only the owner may read the secret keys."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if any(folder.glob("*.public")) or any(folder.glob("*.secret")):
            raise InputError(f"{folder} already holds keys; choose a new folder")
        for role in ROLES:
            public, secret = new_pair()
            (folder / f"{role}.public").write_text(public + "\n")
            (folder / f"{role}.secret").touch(mode=0o600, exist_ok=False)
            (folder / f"{role}.secret").write_text(secret + "\n")
    except OSError as error:
        raise InputError(f"cannot write keys in {folder}: {error.strerror}") from None


def _read(file: Path) -> bytes:
    try:
        with file.open("rb") as stream:
            raw = stream.read(256)
    except OSError as error:
        raise InputError(f"network.keys: cannot read {file}: {error.strerror}") from None
    key = bytes(byte for byte in raw if 32 < byte < 127)  # drops marks, NULs and line ends
    if not _KEY.fullmatch(key):
        raise InputError(f"network.keys: {file} is not a key made by `risemu keys`")
    return key
