"""Compiling the kernels before there is anything to wait for them. As a program, it fills numba's cache."""

import warnings

from slant_core import Follows, Messages, fit, forecast, simulate
from slant_core.numerics.arrays import Progress, silent

from .settings import Settings

_TOY = Messages.of("ab" * 20, range(40), [1, -1, -1, 1] * 10)


def compile_fit(settings: Settings, progress: Progress = silent) -> None:
    with warnings.catch_warnings(action="ignore"):
        fit(_TOY, Follows.of("a", "b"), progress=progress, **settings.fit_options)


if __name__ == "__main__":
    compile_fit(Settings())
    toy_model = fit(_TOY, Follows.of("a", "b"), kind="paper", intensity="poisson")
    forecast(toy_model, simulate(toy_model, 10, seed=0), [1])
