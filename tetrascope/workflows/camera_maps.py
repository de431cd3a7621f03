"""An sCMOS camera's maps of offset, gain and variance, read and laid under each channel."""

from pathlib import Path

import numpy as np

from tetrascope.calibration.beads.camera_estimate import CameraMaps
from tetrascope.errors import InputError
from tetrascope.io.maps import read_map
from tetrascope.localization.channels import channel_image, recropped
from tetrascope.roi import Origin, Roi
from tetrascope.settings import Settings, tile_count


def read_camera_maps(settings: Settings, scan: Roi) -> dict[str, CameraMaps]:
    """Maps of the scan's size are cropped as it was. Larger ones are of the whole chip, and stay whole.

    Colours taken in turn share the maps, unless those have the size of the colours side by side.
    """
    paths = settings.camera.offset_map, settings.camera.gain_map, settings.camera.variance_map
    maps = [_read(path, is_positive=index > 0) if path else None for index, path in enumerate(paths)]
    shapes = {path: values.shape for path, values in zip(paths, maps, strict=True) if values is not None}
    if not shapes:
        return dict.fromkeys(settings.channels, CameraMaps())
    if len(set(shapes.values())) > 1:
        listed = " and ".join(f"{path} is {shape}" for path, shape in shapes.items())
        raise InputError(f"The camera's maps differ in size: {listed} pixels. Crop them alike.")
    path, shape = shapes.popitem()
    tiles = 1 if shape == scan.shape else tile_count(settings)
    shift_px = _shift_px(str(path), shape, Roi((scan.shape[0], scan.shape[1] // tiles), scan.origin_px))
    maps, placed = [None if one is None else np.tile(one, tiles) for one in maps], {}
    for name, channel in settings.channels.items():
        view, corner_px = recropped(channel, scan.shape, (shape[0], tiles * shape[1]), shift_px)
        offset, gain, variance = (None if one is None else channel_image(one, view).copy() for one in maps)
        placed[name] = CameraMaps(offset, gain, variance, corner_px)
    return placed


def _shift_px(name: str, shape: tuple[int, ...], scan: Roi) -> Origin:
    """Of the maps' corner from the scan's."""
    if shape == scan.shape:
        return 0, 0
    problem = f"{name} is {shape} pixels and the frames are {scan.shape}"
    if np.any(np.less(shape, scan.shape)):
        raise InputError(f"{problem}. Give maps of the whole chip, or crop them as the camera was.")
    if scan.origin_px is None:
        raise InputError(
            f"{problem}. If it is of the whole chip, give the column and row of the frames' first pixel with "
            "--origin-px X,Y. Otherwise crop the map as the camera was."
        )
    if min(scan.origin_px) < 0 or np.any(np.add(scan.origin_px[::-1], scan.shape) > shape):
        raise InputError(f"{problem}, which from {scan.origin_px} reach beyond it. Check the origin.")
    return -scan.origin_px[0], -scan.origin_px[1]


def _read(path: Path, is_positive: bool) -> np.ndarray:
    values = read_map(path, complete=True).astype(np.float32)
    if is_positive and values.min() <= 0:
        raise InputError(
            f"{path} has {np.sum(values <= 0)} values of zero or less. Replace them by the map's median."
        )
    return values
