"""Reading forecasts, and the form in which they are served."""
