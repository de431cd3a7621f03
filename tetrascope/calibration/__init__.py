"""From a bead scan to a Calibration: beads, phase retrieval, bias, validation and the verdict."""
