"""Predicting, scoring and learning from messages as they come, and judging windows of them."""
