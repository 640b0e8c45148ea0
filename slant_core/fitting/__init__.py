"""From messages to a model."""
