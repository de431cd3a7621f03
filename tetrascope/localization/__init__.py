"""Finding and fitting emitters with a PSF spline, and what follows the fit."""
