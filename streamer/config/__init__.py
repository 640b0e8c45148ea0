"""The settings, in groups that a part can be handed alone."""
