"""The parameters of both kinds of model, and their file."""
