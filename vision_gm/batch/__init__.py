"""Many inputs: discovery, workers, resume."""
