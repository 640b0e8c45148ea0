"""A publisher's copy of all partitions' state."""
