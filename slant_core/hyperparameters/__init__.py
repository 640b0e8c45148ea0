"""The tuned constants, in groups: those that forecasts depend on, those that only a fit does, and the watcher's.

A *prior* is a number of imagined messages, by which an estimate from few is shrunk. Durations are in seconds.
"""
