from slant_core.evaluation.serving import backtest
from slant_core.forecasting.analytic import forecaster_for
from slant_core.numerics.arrays import silent


def expected_of(model, messages, first, horizon=0):
    """What the model expected of each message from row `first` on."""
    return backtest(forecaster_for(model), messages, first, horizon, silent)
