"""The character job. Start at `pairwise.py`, and then `estimator.py`."""
