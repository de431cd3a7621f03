"""Localizing cut-outs of one emitter each."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd

from tetrascope.calibration.channel_psf import ChannelPsf
from tetrascope.calibration.localizer import LEAST_FRAME_PX
from tetrascope.calibration.placement import frame_shift_px
from tetrascope.errors import InputError
from tetrascope.localization.channels import image_corner_px
from tetrascope.localization.frames import FrameFitter
from tetrascope.localization.results import FIT, with_model_error
from tetrascope.localization.spots import fit_boxes
from tetrascope.parallel import serial_blas, thread_count
from tetrascope.roi import OriginsLike, Roi, checked_origins
from tetrascope.workflows.calibration import Calibration
from tetrascope.workflows.inputs import CalibrationLike, as_frames, checked_calibration

_BOXES_A_BATCH = 128  # what one thread takes at a time
MAX_BOX_PX = 256


def fit_spots(
    boxes: np.ndarray,
    calibration: CalibrationLike,
    threads: int | None = None,
    *,
    channel: str | None = None,
    origin_px: OriginsLike | None = None,
) -> pd.DataFrame:
    """Fit cut-outs of one emitter each, anywhere in z and with no start given (Eq. 9).

    Parameters
    ----------
    boxes
        `[box, y, x]` in ADU, 8 to 256 pixels on a side, in the channel's orientation.
    calibration
        A Calibration, or its folder.
    threads
        How many to work on; by default one for each core.
    channel
        The channel's name; needed only if there are several.
    origin_px
        The sensor's column and row, (x, y), at which each box was cut out; or one for all. It is needed if
        the PSF changes over the field.

    Returns
    -------
    pandas.DataFrame
        One row a box, in order, with the columns of `localize` but for `frame` and `channel`. x and y
        count from the box's corner. An empty box gives a flagged row.

    Raises
    ------
    InputError
        If the boxes, the calibration or an argument cannot be used.

    Warns
    -----
    TetrascopeWarning
        If the calibration failed its checks.

    Examples
    --------
    >>> import tetrascope
    >>> from tetrascope import demo
    >>> with tetrascope.Controller.simulated(demo.rig()) as scope:
    ...     boxes = scope.record(4)[:, :36, :36]
    >>> tetrascope.fit_spots(boxes, demo.calibration())[["x_nm", "y_nm", "z_nm"]].shape
    (4, 3)
    """
    calibration = checked_calibration(calibration)
    name, frames = calibration.settings.channel_name(channel), as_frames(boxes)
    if not LEAST_FRAME_PX <= min(frames.shape[1:]) <= max(frames.shape[1:]) <= MAX_BOX_PX:
        raise InputError(
            f"Boxes must be {LEAST_FRAME_PX} to {MAX_BOX_PX} pixels on a side, not {frames.shape[1:]}. For "
            "frames use localize."
        )
    own, corners_px = calibration.channels[name], _corners_px(calibration, name, frames.shape, origin_px)
    fitter, fits = FrameFitter(own.spline, own.camera.typical(), own.misfit), np.zeros(len(frames), FIT)
    with serial_blas(), ThreadPoolExecutor(thread_count(threads)) as pool:
        if own.field and len(frames):
            low_px = corners_px.min(axis=0)
            height, width = (np.ptp(corners_px, axis=0)[::-1] + frames.shape[1:]).astype(int)
            grid = ChannelPsf.of(own).grid(low_px, (height, width))
            fitter = replace(fitter, grid=grid and grid.seen_from(*-low_px))
        batches = _batches(fitter, corners_px + np.divide(frames.shape[:0:-1], 2))
        for batch, found in zip(
            batches,
            pool.map(lambda one: fit_boxes(frames[one], corners_px[one], fitter), batches),
            strict=True,
        ):
            fits[batch] = found
    fits = with_model_error(own.bias.correct(fits), own.model_error_nm)
    if origin_px is not None and own.coverage:
        own.coverage.mark(fits, corners_px)
    return pd.DataFrame(fits)


def _corners_px(
    calibration: Calibration, name: str, shape: tuple[int, ...], origin_px: OriginsLike | None
) -> np.ndarray:
    """(x, y) of each box's corner, in the channel's image of the calibration's scan."""
    if origin_px is None and calibration.channels[name].field:
        raise InputError(
            "The PSF changes over the field, so it matters where each box was cut out. Give origin_px: the "
            "sensor's column and row of each box's first pixel."
        )
    if origin_px is None or not calibration.rois:
        return np.zeros((shape[0], 2))
    origins_px, view = checked_origins(origin_px, shape[0], "boxes"), calibration.settings.channels[name]
    if not origins_px:
        return np.zeros((0, 2))
    first = Roi(shape[:0:-1] if view.transpose else shape[1:], origins_px[0])
    low_px = np.subtract(origins_px, origins_px[0]) + frame_shift_px(calibration, first, True, "the boxes")
    return image_corner_px(view, calibration.rois[0].shape, low_px, low_px + first.shape[::-1]).astype(float)


def _batches(fitter: FrameFitter, middles_px: np.ndarray) -> list[np.ndarray]:
    """Indices of boxes that have the same nearest node."""
    nodes = fitter.grid.nearest(middles_px) if fitter.grid else np.zeros(len(middles_px), int)
    groups = (np.flatnonzero(nodes == node) for node in np.unique(nodes))
    return [group[k : k + _BOXES_A_BATCH] for group in groups for k in range(0, len(group), _BOXES_A_BATCH)]
