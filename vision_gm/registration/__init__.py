"""The retina job. Start at `register.py`."""
