"""Finding and fitting emitters with a PSF spline, and what follows the fit."""

FALSE_ALARMS_PER_FRAME = 0.001  # here, so that the command line can show it without importing numba
