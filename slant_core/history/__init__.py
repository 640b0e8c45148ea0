"""What is kept of past messages: a record per author, and timelines for fitting."""
