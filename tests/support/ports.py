"""Ports for servers that bind them only some time later, or again after a restart."""

import random
import socket
from contextlib import suppress

# Below those that the system hands out, since any connection could take one of those meanwhile.
_PORTS = range(10_000, 32_000)


def quiet_port():
    while True:
        port = random.SystemRandom().choice(_PORTS)
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
