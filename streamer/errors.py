"""Faults of the service. Bad input is `slant_core.InputError`."""

from redis.exceptions import RedisClusterException, RedisError


class ServiceError(RuntimeError):
    """Carrying on would give wrong results; an operator has to act.

    The message names the cause and, where there is one, the way out. `Client` raises it for stored data that
    it cannot use, such as that of a newer release. A command prints the message and exits with status 1.
    """


class UnavailableError(ServiceError):
    """Something outside is not ready; a later attempt may succeed."""


class NotPublishedError(ServiceError):
    """No publisher has completed a round in this namespace: none has run yet, or the name is wrong.

    Example:
        >>> try:
        ...     Client(url, namespace="misspelt").get("alice")
        ... except NotPublishedError as error:
        ...     print(error)
        nothing is published in namespace 'misspelt'; is `slant publish` running?
    """


class Outdated(Exception):
    """What a publisher holds can no longer be brought up to date, and must be read again."""


class Stopped(Exception):
    """Unwinds long work after a request to stop."""


# redis-py's errors about a cluster's layout do not derive from its others.
REDIS_FAULTS = (RedisError, RedisClusterException)
