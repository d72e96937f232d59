"""Graphs in, assignment out. Knows nothing of images. Start at `match.py`."""
