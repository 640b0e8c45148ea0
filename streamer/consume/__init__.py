"""The consume role: from Kafka into the state."""
