"""What every long-running role shares: its loop, health, metrics, logs and exit."""
