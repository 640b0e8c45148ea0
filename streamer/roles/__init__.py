"""The three long-running roles: consume, publish and refit."""
