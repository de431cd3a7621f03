"""Which bead a click means."""

import numpy as np
from scipy import ndimage

from tetrascope.calibration.beads.finding import box_px, find_beads
from tetrascope.io.movies.opening import Movie
from tetrascope.localization.channels import channel_image, frame_position_px
from tetrascope.optics.microscope import Microscope
from tetrascope.settings import Settings

_AVERAGED_FRAMES = 30


def beads_px(frames: Movie | np.ndarray, settings: Settings) -> np.ndarray:
    """(x, y) of those in the first channel, on a frame or a stack: out of focus, a lobe looks like one."""
    frame = frames[:] if frames.ndim == 2 else frames[:: 1 + len(frames) // _AVERAGED_FRAMES].mean(axis=0)
    channel = next(iter(settings.channels.values()))
    image = ndimage.median_filter(np.nan_to_num(channel_image(frame, channel).astype(np.float32)), 3)
    beads = find_beads(image, settings.pixel_nm, _box_px(settings))
    found_px = np.reshape([[bead.x_px, bead.y_px] for bead in beads], (-1, 2)) + 0.5
    return frame_position_px(found_px, channel, frame.shape)


def snapped_px(click_px: np.ndarray, known_px: np.ndarray, settings: Settings) -> np.ndarray:
    """The nearest bead, if its light may reach the click. Else the user sees one that was not found."""
    distances_px = np.hypot(*(known_px - click_px).T)
    if len(known_px) and distances_px.min() < _box_px(settings):
        return known_px[distances_px.argmin()]
    return click_px


def _box_px(settings: Settings) -> int:
    microscope = Microscope.from_settings(settings, next(iter(settings.channels)))
    return box_px(microscope, np.ptp(settings.scan.planes_um))
