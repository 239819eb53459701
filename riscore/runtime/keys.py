"""A folder of CURVE keys: ROLE.public and ROLE.secret, each one line of Z85 text.

Keys go by role, so the controllers of several surfaces share a pair.
"""

import struct
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import zmq
from zmq.utils import z85

from riscore.errors import InputError, refusing
from riscore.files import read_head
from riscore.runtime.node import ROLES, peers_of
from riscore.wire.messages import Role

_REMEDY = "copy it again from the folder that `risemu keys` made, or make new keys for every host"


@dataclass(frozen=True)
class KeyRing:
    """One node's own keys, and its peers' public keys."""

    public: bytes
    secret: bytes
    peers: dict[str, bytes]

    @classmethod
    def load(cls, folder: Path, role: Role) -> Self:
        """Raises InputError if a key is missing or damaged, or if the node's own are no pair."""
        peers = {peer: _read(folder / f"{peer}.public") for peer in peers_of(role)}
        public, secret = _read(folder / f"{role}.public"), _read(folder / f"{role}.secret")
        if zmq.curve_public(secret) != public:
            raise InputError(
                f"network.keys: {folder / role}.secret does not belong to {role}.public, so one of "
                f"them is damaged or from another folder: {_REMEDY}"
            )
        return cls(public, secret, peers)

    def callback(self, domain: str, key: bytes) -> bool:
        """Whether a client may connect. pyzmq's authenticator calls it by this name."""
        return key in self.peers.values()


def write_keys(folder: Path) -> None:
    """Make a pair for each role. Only the owner may read the secret keys."""
    with refusing(f"cannot write keys in {folder}"), ExitStack() as undo:
        folder.mkdir(parents=True, exist_ok=True)
        if any(folder.glob("*.public")) or any(folder.glob("*.secret")):
            raise InputError(f"{folder} already holds keys; choose a new folder")
        for role in ROLES:
            for half, mode, key in zip(
                ("public", "secret"), (0o666, 0o600), zmq.curve_keypair(), strict=True
            ):
                (file := folder / f"{role}.{half}").touch(mode, exist_ok=False)
                undo.callback(file.unlink)  # half a set would block the next try
                file.write_bytes(key + b"\n")
        undo.pop_all()


def _read(file: Path) -> bytes:
    with refusing(f"network.keys: cannot read {file}"):
        raw = read_head(file, 256)
    key = bytes(byte for byte in raw if 32 < byte < 127)  # drops marks, NULs and line ends
    with suppress(ValueError, KeyError, struct.error):  # each is a way of not being Z85
        if len(z85.decode(key)) == 32:
            return key
    raise InputError(f"network.keys: {file} is damaged, or is not a key: {_REMEDY}")
