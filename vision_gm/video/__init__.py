"""Following the frames of a recording. `tracking.py` begins with a map of the steps."""
