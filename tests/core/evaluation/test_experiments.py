import numpy as np
import pytest

from benchmarks.paper_experiments import plot_dynamics, plot_estimation


@pytest.mark.slow
def test_parameter_error_falls_with_more_messages_on_each_network():
    lines = [line for panel in plot_estimation((10_000, 40_000, 160_000)).axes for line in panel.lines]
    assert len(lines) == 6 and all((np.diff(line.get_ydata()) < 0).all() for line in lines)


def test_both_readings_appear():
    readings = [panel.get_title().split(": ")[1] for panel in plot_dynamics(runs=10).axes]
    assert readings == ["consensus", "consensus", "polarisation", "polarisation"]
