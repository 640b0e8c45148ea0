"""Compiling the kernels of a fit before there is anything to wait for them."""

import warnings
from dataclasses import replace

from slant_core import Follows, Messages, fit, forecast
from slant_core.data import Subjects
from slant_core.numerics.arrays import Progress, silent

from ..config.refit import ModelSettings

TOY = Messages.of("ab" * 20, range(40), [1, -1, -1, 1] * 10)


def compile_fit(settings: ModelSettings, progress: Progress = silent) -> None:
    with warnings.catch_warnings(action="ignore"):
        fit(TOY, Follows.of("a", "b"), progress=progress, **settings.fit_options)


def compile_subjects() -> None:
    """What fitting, learning and forecasting need besides when messages have subjects."""
    toy = replace(TOY, subjects=Subjects.of("xxyy" * 10))
    with warnings.catch_warnings(action="ignore"):
        forecast(fit(toy[:30]), toy, [1])
