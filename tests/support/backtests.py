from slant_core.forecasting.backtest import backtest_from_start


def expected_of(model, messages, first, horizon=0):
    """What the model expected of each message from row `first` on."""
    return backtest_from_start(model, messages, first, horizon)
