"""What both kinds of broker need from this computer: ports on loopback."""

import os
import socket
from contextlib import ExitStack

from nasa_connectors.errors import Refusal

LOOPBACK = "127.0.0.1"


class NoBroker(Refusal):
    """This computer cannot run a broker; the message says why."""


def free_ports(count: int) -> list[int]:
    """Return distinct ports on which nothing listens just now."""
    with ExitStack() as held:
        sockets = [held.enter_context(socket.create_server((LOOPBACK, 0))) for _ in range(count)]
        return [each.getsockname()[1] for each in sockets]


def claim_port(port: int | None) -> int:
    """Return `port` if it can be listened on, or a free port for None."""
    if port is None:
        return free_ports(1)[0]
    try:
        socket.create_server((LOOPBACK, port)).close()
    except OSError as error:
        cause = os.strerror(error.errno or 0).lower()
        raise Refusal(
            f"Cannot listen on {LOOPBACK}:{port} ({cause}): choose another port."
        ) from None
    return port
