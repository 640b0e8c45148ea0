"""The adaptive model's tuned constants, in groups: those that forecasts depend on, and those that only a fit does.

A *prior* is a number of imagined messages, by which an estimate from few is shrunk. Durations are in seconds.
"""
