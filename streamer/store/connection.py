"""From a URL to a Redis client."""

import re
from copy import copy
from functools import partial
from typing import Any
from urllib.parse import urlsplit

import hiredis
from redis import Redis, RedisCluster, ResponseError, Sentinel
from redis.backoff import NoBackoff
from redis.client import NEVER_DECODE
from redis.cluster import ClusterNode
from redis.commands import CoreCommands
from redis.connection import parse_url
from redis.event import EventDispatcher
from redis.retry import Retry

from slant_core.errors import InputError

from .pools import NodePool, PrimaryPool, SentinelPool
from .turns import Turns

_TIMEOUTS = {"socket_timeout": 10, "socket_connect_timeout": 5}
_MAX_CONNECTIONS = 100
_DECODING = re.compile("(?<=[?&])decode_responses=[^&]*&?")  # state and models are binary


class _Packer:
    """redis-py passes every argument through Python before hiredis packs it, which doubles a bulk write."""

    def pack(self, name: str | bytes, *arguments: object) -> list[bytes]:
        return [hiredis.pack_command((*name.split(), *arguments))]  # type: ignore[arg-type]


class _SharedSentinel(Sentinel):
    """redis-py reorders its list of sentinels while other threads go through it, and so they miss some."""

    def discover_master(self, service_name: str) -> Any:
        own = copy(self)
        own.sentinels = list(self.sentinels)
        address = Sentinel.discover_master(own, service_name)
        self.sentinels = own.sentinels
        return address


class Undecoded(CoreCommands):
    """A caller's client, or a pipeline of it, that gives bytes whatever its `decode_responses`."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._event_dispatcher = EventDispatcher()  # the base class asks for one

    def execute_command(self, *arguments: Any, **options: Any) -> Any:
        return self._client.execute_command(*arguments, **options, **{NEVER_DECODE: True})

    def pipeline(self, transaction: bool = False) -> "Undecoded":
        return Undecoded(self._client.pipeline(transaction=transaction))

    def execute(self) -> Any:
        return self._client.execute()


def connect(url: str) -> Redis:
    """redis://, rediss:// and unix://, or redis[s]+sentinel://[USER:PASSWORD@]HOST:PORT[,HOST:PORT]/SERVICE."""
    url = _DECODING.sub("", url)
    try:
        if "+sentinel://" in url:
            return _through_sentinel(url)
        client = Redis.from_pool(PrimaryPool.from_url(url, **_TIMEOUTS, turns=_turns(url), command_packer=_Packer()))
        client.connection_pool.connection_class(**client.connection_pool.connection_kwargs)  # checks the options
    except (TypeError, ValueError):
        # The URL may hold a password, so it is not repeated.
        raise InputError(
            "the Redis URL must look like redis://HOST:PORT, rediss://..., unix://... or "
            "redis+sentinel://HOST:PORT/SERVICE, with only options that redis-py knows"
        ) from None
    return client


def widened(client: Redis, url: str) -> Redis | RedisCluster:
    """The client itself or, if its server turns out to be a node of a cluster, one for the whole cluster.

    It asks by HELLO, which every ACL allows.
    """
    try:
        greeting = client.execute_command("HELLO")  # type: ignore[no-untyped-call]
    except ResponseError:  # some proxies do not know it
        return client
    facts = greeting if isinstance(greeting, dict) else dict(zip(greeting[::2], greeting[1::2], strict=True))
    if facts.get(b"mode") != b"cluster":
        return client
    client.close()
    return _whole_cluster(_DECODING.sub("", url))


def greet_primaries(cluster: Any) -> None:
    """Raise unless every node that serves slots answers."""
    cluster.execute_command("HELLO", target_nodes=cluster.get_primaries())


def _turns(url: str) -> Turns:
    options = parse_url(url)  # type: ignore[no-untyped-call]
    return Turns(options.get("max_connections") or _MAX_CONNECTIONS)


def _whole_cluster(url: str) -> RedisCluster:
    # A broken pipeline's commands are retried one by one, so pauses between tries would add up to many minutes.
    retry = Retry(NoBackoff(), 2)
    pool = partial(NodePool, turns=_turns(url))
    # Slots that are down must not keep the client from those that are up.
    cluster: RedisCluster = RedisCluster.from_url(
        url, **_TIMEOUTS, retry=retry, require_full_coverage=False, connection_pool_class=pool
    )
    place = urlsplit(url)
    _keep_seed(cluster.nodes_manager, place.hostname or "localhost", place.port or 6379)
    return cluster


def _keep_seed(manager: Any, host: str, port: int) -> None:
    """Ask for the cluster's layout at the URL as well as at the nodes last seen, which may all have moved.

    redis-py asks either those nodes or the URL, and the URL's own node may be gone for good.
    """
    discover = manager.initialize

    def discover_with_seed(*arguments: Any, **named: Any) -> None:
        seed = ClusterNode(host, port)  # type: ignore[no-untyped-call]
        manager.startup_nodes = {seed.name: seed} | manager.startup_nodes
        discover(*arguments, **named)

    manager.initialize = discover_with_seed


def _through_sentinel(url: str) -> Redis:
    parts = urlsplit(url)
    credentials, at, hosts = parts.netloc.rpartition("@")
    plain = parts._replace(scheme=parts.scheme.removesuffix("+sentinel"), netloc=f"{credentials}{at}primary", path="")
    options: dict[str, Any] = _TIMEOUTS | parse_url(plain.geturl())  # type: ignore[no-untyped-call]
    del options["host"]
    options["ssl"] = options.pop("connection_class", None) is not None
    login = {name: options.pop(f"sentinel_{name}", None) for name in ("username", "password")}
    places = [urlsplit(f"//{host}") for host in hosts.split(",")]
    addresses = [(place.hostname or "", place.port or 26379) for place in places]
    if not (service := parts.path.strip("/")):
        raise ValueError("no service name")
    # redis-py 8.0 would ask a silent sentinel eleven times before it went on to the next.
    sentinel = _SharedSentinel(addresses, sentinel_kwargs=options | login | {"db": 0, "retry": Retry(NoBackoff(), 0)})
    client: Redis = sentinel.master_for(
        service, connection_pool_class=SentinelPool, **options, turns=_turns(plain.geturl()), command_packer=_Packer()
    )
    return client
