"""Redis-protocol servers that a test can kill, restart and put a faulty wire in front of."""

import signal
import socket
import subprocess
import threading
from contextlib import contextmanager, suppress

import redis

from streamer.local.redis_server import redis_program

from .ports import quiet_port
from .stack import eventually


class RedisProcess:
    def __init__(self, folder, *lines, binary=None, flags=(), host="127.0.0.1"):
        self.folder = folder
        self.port = quiet_port()
        self.url = f"redis://{host}:{self.port}"
        folder.mkdir()
        config = [f"bind {host}", f"port {self.port}", f"dir {folder}", "logfile log", *lines]
        (folder / "server.conf").write_text("\n".join(config) + "\n")
        self.command = [binary or redis_program().path, folder / "server.conf", *flags]
        self.client = redis.Redis.from_url(self.url)
        self.start()

    def start(self):
        self.process = subprocess.Popen(self.command)
        eventually(self._answers)

    def kill(self):
        self.process.kill()
        self.process.wait()

    @contextmanager
    def frozen(self):
        """Its connections stay open, and new ones are accepted, but nothing is answered."""
        self.process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)

    def _answers(self):
        assert self.process.poll() is None, (self.folder / "log").read_text()
        with suppress(redis.ConnectionError):
            return self.client.ping()


class RedisCluster:
    """Three primaries, each with a third of the slots."""

    def __init__(self, folder):
        buses = [quiet_port() for _ in range(3)]
        self.nodes = [
            RedisProcess(folder / str(bus), "cluster-enabled yes", f"cluster-port {bus}", 'save ""') for bus in buses
        ]
        for number, node in enumerate(self.nodes):
            node.id = self._ask(node, "MYID")
            self._ask(node, "ADDSLOTSRANGE", number * 16384 // 3, (number + 1) * 16384 // 3 - 1)
            self._ask(node, "SET-CONFIG-EPOCH", number + 1)
        for node in self.nodes[1:]:
            self._ask(node, "MEET", "127.0.0.1", self.nodes[0].port, buses[0])
        self.wait_until_whole()

    def wait_until_whole(self):
        eventually(lambda: all(b"cluster_state:ok" in self._ask(node, "INFO") for node in self.nodes))

    def owner(self, slot):
        port = next(each[2][1] for each in self._ask(self.nodes[0], "SLOTS") if each[0] <= slot <= each[1])
        return next(node for node in self.nodes if node.port == port)

    def migrate(self, slot, meanwhile):
        """Move a slot to the next node, pausing for `meanwhile` before and after its keys have gone over."""
        source = self.owner(slot)
        target = self.nodes[(self.nodes.index(source) + 1) % 3]
        self._ask(target, "SETSLOT", slot, "IMPORTING", source.id)
        self._ask(source, "SETSLOT", slot, "MIGRATING", target.id)
        meanwhile()
        while keys := self._ask(source, "GETKEYSINSLOT", slot, 100):
            source.client.migrate("127.0.0.1", target.port, keys, 0, 5000)
        meanwhile()
        for node in (target, *(node for node in self.nodes if node is not target)):
            self._ask(node, "SETSLOT", slot, "NODE", target.id)

    def close(self):
        for node in self.nodes:
            node.kill()

    @staticmethod
    def _ask(node, *arguments):
        return node.client.execute_command("CLUSTER", *arguments)


class Wire:
    """A TCP relay. `swallow(request)` loses the reply to a request; while `cut`, nothing passes.

    A change of `target` holds for new connections only, as with a Service or a name in DNS.
    """

    def __init__(self, port, swallow=lambda request: False):
        self.target = ("127.0.0.1", port)
        self.cut = False
        self.swallowed = 0
        self._swallow = swallow
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                client = self._listener.accept()[0]
                try:
                    server = socket.create_connection(self.target)
                except ConnectionRefusedError:
                    client.close()
                    continue
                doomed = threading.Event()
                for ends in ((client, server, doomed, True), (server, client, doomed, False)):
                    threading.Thread(target=self._relay, args=ends, daemon=True).start()

    def _relay(self, source, sink, doomed, upstream):
        with source, suppress(OSError):
            while (data := source.recv(1 << 20)) and not self.cut:
                if upstream and self._swallow(data):
                    doomed.set()
                if doomed.is_set() and not upstream:
                    self.swallowed += 1
                    break
                sink.sendall(data)
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)
