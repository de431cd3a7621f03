"""The pupil that best explains the beads."""
