"""What is accepted as a message, and from which fields."""
