"""What an operator does to a namespace as a whole."""
