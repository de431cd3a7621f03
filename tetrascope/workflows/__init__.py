"""Whole jobs on recorded data: they join the files to the numeric packages, with no hardware and no Qt."""
