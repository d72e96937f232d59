"""The commands `register`, `batch`, `series` and `evaluate`."""
