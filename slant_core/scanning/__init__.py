"""Finding the events of messages in memory, as the service would have live."""
