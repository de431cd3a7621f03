"""What a fitter needs of a microscope: the PSF as a spline, and the camera's noise."""
