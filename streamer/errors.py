"""Faults of the service. Bad input is `slant_core.InputError`."""


class ServiceError(RuntimeError):
    """Carrying on would give wrong results; an operator has to act."""


class UnavailableError(ServiceError):
    """Something outside is not ready; a later attempt may succeed."""


class NotPublishedError(ServiceError):
    """No publisher has completed a round in this namespace."""


class Stopped(Exception):
    """Unwinds long work after a request to stop."""
