"""The pupil across the field, from many beads. Start at `fitting.py`."""
