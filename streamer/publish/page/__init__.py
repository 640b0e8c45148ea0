"""The read-only page that a publisher can serve."""
