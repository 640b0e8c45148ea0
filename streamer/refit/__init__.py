"""The refit role: from the archive to a new model."""
