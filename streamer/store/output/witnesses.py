"""Noticing that one node of a cluster has gone back in time: the last value that was written to it is then gone."""

from typing import Any

from .leased_writes import Chunk, Command

_LAST_COMMANDS = 100  # of a chunk; they reach every node, nearly always
_LARGEST_VALUE = 10_000


class Witnesses:
    def __init__(self) -> None:
        self._by_node: dict[str | None, Command] = {}

    def note(self, cluster: Any, chunk: Chunk) -> Chunk:
        changing = {key for _, key, *_ in chunk}
        self._by_node = {node: witness for node, witness in self._by_node.items() if witness[0] not in changing}
        for name, key, *arguments in chunk[-_LAST_COMMANDS:]:
            if name in ("SET", "HSET") and len(arguments[-1]) <= _LARGEST_VALUE:
                node = cluster.nodes_manager.slots_cache.get(cluster.keyslot(key), [None])[0]
                self._by_node[node and node.name] = (key, *arguments[-2:])
        return chunk

    def agree(self, cluster: Any) -> bool:
        return all(
            (cluster.hget(key, *field) if field else cluster.get(key)) == value
            for key, *field, value in self._by_node.values()
        )
