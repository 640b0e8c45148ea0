"""Compiling the kernels of a fit before there is anything to wait for them."""

import warnings

from slant_core import Follows, Messages, fit
from slant_core.numerics.arrays import Progress, silent

from ..config.refit import ModelSettings

TOY = Messages.of("ab" * 20, range(40), [1, -1, -1, 1] * 10)


def compile_fit(settings: ModelSettings, progress: Progress = silent) -> None:
    with warnings.catch_warnings(action="ignore"):
        fit(TOY, Follows.of("a", "b"), progress=progress, **settings.fit_options)
