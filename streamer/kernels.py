"""A program that fills numba's cache, so that no role has to compile."""

from slant_core import Follows, fit, forecast, simulate

from .config.refit import ModelSettings
from .consume.records import compile_kernels
from .refit.warm_up import TOY, compile_fit, compile_subjects

if __name__ == "__main__":
    compile_fit(ModelSettings())
    compile_subjects()
    compile_kernels()
    toy_model = fit(TOY, Follows.of("a", "b"), kind="paper", intensity="poisson")
    forecast(toy_model, simulate(toy_model, 10, seed=0), [1])
