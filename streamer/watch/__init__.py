"""The publisher's watcher: what feeds it, what it reports, and its checkpoint."""
