"""Localizing cut-outs of one emitter each."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd

from tetrascope.calibration.localizer import LEAST_FRAME_PX
from tetrascope.errors import InputError
from tetrascope.localization.results import FIT, with_model_error
from tetrascope.localization.spots import fit_boxes
from tetrascope.parallel import serial_blas, thread_count
from tetrascope.workflows.inputs import CalibrationLike, as_frames, checked_calibration

_BOXES_A_BATCH = 128  # what one thread takes at a time
MAX_BOX_PX = 256


def fit_spots(
    boxes: np.ndarray, calibration: CalibrationLike, threads: int | None = None, *, channel: str | None = None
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
    own, frames = calibration.channels[calibration.settings.channel_name(channel)], as_frames(boxes)
    if not LEAST_FRAME_PX <= min(frames.shape[1:]) <= max(frames.shape[1:]) <= MAX_BOX_PX:
        raise InputError(
            f"Boxes must be {LEAST_FRAME_PX} to {MAX_BOX_PX} pixels on a side, not {frames.shape[1:]}. For "
            "frames use localize."
        )
    camera = own.camera.typical()

    def batch(start: int) -> np.ndarray:
        return fit_boxes(frames[start : start + _BOXES_A_BATCH], own.spline, camera, own.misfit)

    with serial_blas(), ThreadPoolExecutor(thread_count(threads)) as pool:
        fits = np.concatenate([np.zeros(0, FIT), *pool.map(batch, range(0, len(frames), _BOXES_A_BATCH))])
    return pd.DataFrame(with_model_error(own.bias.correct(fits), own.model_error_nm))
