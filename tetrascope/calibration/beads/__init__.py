"""Finding beads in a scan, judging them, and the camera that saw them."""
