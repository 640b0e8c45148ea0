"""Faults of the service. Bad input is `slant_core.InputError`."""

from redis.exceptions import RedisClusterException, RedisError


class ServiceError(RuntimeError):
    """Carrying on would give wrong results; an operator has to act."""


class UnavailableError(ServiceError):
    """Something outside is not ready; a later attempt may succeed."""


class NotPublishedError(ServiceError):
    """No publisher has completed a round in this namespace."""


class Stopped(Exception):
    """Unwinds long work after a request to stop."""


# redis-py's errors about a cluster's layout do not derive from its others.
REDIS_FAULTS = (RedisError, RedisClusterException)
