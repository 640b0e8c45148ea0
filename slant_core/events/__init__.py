"""Windows beside what was expected of them, and the events that unusual ones make."""
