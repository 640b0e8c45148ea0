"""Drawing messages from a model, and random models to draw from."""
