"""Image formation: Zernikes, masks, the pupil, images with their derivatives, and the CRLB."""
