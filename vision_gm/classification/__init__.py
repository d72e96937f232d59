"""The character job. Start at `scores.py`, and then `estimator.py`."""
