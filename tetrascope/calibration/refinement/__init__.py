"""The sample's own aberration, retrieved from the molecules of a movie. Start at `pipeline.py`."""
