import socket
from contextlib import ExitStack, closing

import pytest


@pytest.fixture
def address():
    """Gives loopback addresses, held so that no other test is given them."""
    with ExitStack() as held:

        def another():
            holder = held.enter_context(socket.socket())
            holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            holder.bind(("127.0.0.1", 0))
            return f"tcp://127.0.0.1:{holder.getsockname()[1]}"

        yield another


@pytest.fixture
def peer():
    """Closes the peers that it is given at the end of the test."""
    with ExitStack() as peers:
        yield lambda made: peers.enter_context(closing(made))
