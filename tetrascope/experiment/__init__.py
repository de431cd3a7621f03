"""A whole experiment: the plan, the run that steers by its own localizations, and its results.

Start at `session.py`. Only it, `checks.py` and `run.py` touch the rig.
"""
