"""What the adaptive model reads from history."""
