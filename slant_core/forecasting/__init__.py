"""Expected opinions and rates, by formula."""
