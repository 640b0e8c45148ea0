"""What the library raises and warns of."""


class InputError(ValueError):
    """The data, a model or an option cannot be used; the message says why."""


class UnstableError(InputError):
    """The model grows without bound, so what was asked for does not exist."""


class FitWarning(UserWarning):
    """A fit finished, but it is unstable or did not converge for some users."""


class CapWarning(UserWarning):
    """A simulation stopped at its cap on messages, before its end."""
