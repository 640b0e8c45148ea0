"""The serve role: the HTTP API, and the page that is its client."""
