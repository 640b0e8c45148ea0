"""From a URL to a Redis client."""

from typing import Any
from urllib.parse import urlsplit

import hiredis
from redis import Redis, RedisCluster, ResponseError, Sentinel
from redis.backoff import NoBackoff
from redis.connection import parse_url
from redis.retry import Retry

from slant_core.errors import InputError

_TIMEOUTS = {"socket_timeout": 10, "socket_connect_timeout": 5}


class _Packer:
    """redis-py passes every argument through Python before hiredis packs it, which doubles a bulk write."""

    def pack(self, name: str | bytes, *arguments: object) -> list[bytes]:
        return [hiredis.pack_command((*name.split(), *arguments))]  # type: ignore[arg-type]


def connect(url: str) -> Redis:
    """redis://, rediss:// and unix://, or redis[s]+sentinel://[USER:PASSWORD@]HOST:PORT[,HOST:PORT]/SERVICE."""
    try:
        if "+sentinel://" in url:
            return _through_sentinel(url)
        client: Redis = Redis.from_url(url, **_TIMEOUTS, command_packer=_Packer())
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
    # A broken pipeline's commands are retried one by one, so pauses between tries would add up to many minutes.
    retry = Retry(NoBackoff(), 2)
    # Slots that are down must not keep the client from those that are up.
    return RedisCluster.from_url(url, **_TIMEOUTS, retry=retry, require_full_coverage=False)


def _through_sentinel(url: str) -> Redis:
    parts = urlsplit(url)
    credentials, at, hosts = parts.netloc.rpartition("@")
    plain = parts._replace(scheme=parts.scheme.removesuffix("+sentinel"), netloc=f"{credentials}{at}primary", path="")
    options: dict[str, Any] = _TIMEOUTS | parse_url(plain.geturl())  # type: ignore[no-untyped-call]
    del options["host"]
    options["ssl"] = options.pop("connection_class", None) is not None
    login = {name: options.pop(f"sentinel_{name}", None) for name in ("username", "password")}
    addresses = [
        (place.hostname or "", place.port or 26379) for place in (urlsplit(f"//{h}") for h in hosts.split(","))
    ]
    if not (service := parts.path.strip("/")):
        raise ValueError("no service name")
    sentinel = Sentinel(addresses, sentinel_kwargs=options | login | {"db": 0})
    client: Redis = sentinel.master_for(service, **options, command_packer=_Packer())
    return client
