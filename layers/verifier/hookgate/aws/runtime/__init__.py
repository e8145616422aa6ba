"""What every function runs on: SDK clients, the clock, settings, logs and metrics."""
