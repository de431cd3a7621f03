"""What the simulated camera looks at. The analysis never imports this."""

FRAME_S = 0.05  # the usual exposure: samples change, and their photons are stated, in steps of it
