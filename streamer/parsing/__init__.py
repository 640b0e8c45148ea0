"""Ids, numbers, times and durations, as people write them."""
