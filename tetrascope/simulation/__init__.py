"""What the simulated camera looks at. The analysis never imports this."""

FRAME_S = 0.05  # the usual exposure: samples change, and their photons are stated, in steps of it
BEAD_PHOTONS, BACKGROUND_PHOTONS = 95_000, 3.7  # in a frame, and in each of its pixels: the paper's Fig. 3
