import pytest
from redis import Redis

from tests.released import dumps, forecasts


@pytest.fixture
def server(valkey):
    """A client of `valkey`, which holds the namespace that release 2fb24c7 has lived in."""
    with Redis.from_url(valkey.connection_url) as server:
        dumps.restore(server, forecasts.SAMPLE / "redis.json")
        yield server
