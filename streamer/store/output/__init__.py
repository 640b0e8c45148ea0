"""What a publisher writes."""
