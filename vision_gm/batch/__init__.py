"""Registering many pairs into a folder that a later run can resume. Start at `run.py`."""
