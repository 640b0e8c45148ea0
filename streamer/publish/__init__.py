"""The publish role: from the state to forecasts, and how good they are."""
