"""Where two registered pictures differ. `compare.py` has the steps."""
