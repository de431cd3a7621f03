"""A channel's part of the camera's frame."""

import numpy as np

from tetrascope.errors import InputError
from tetrascope.roi import Origin
from tetrascope.settings import Channel
from tetrascope.settings_table import Region


def channel_image(frame: np.ndarray, channel: Channel) -> np.ndarray:
    """A view of the channel's region or tile of `frame[..., y, x]`, turned to the common orientation."""
    width_px = sensor_shape(channel, frame.shape)[1]
    frame = frame[..., channel.tile[0] * width_px : (channel.tile[0] + 1) * width_px]
    if region := channel.region:
        bottom, right = region.y_px + region.height_px, region.x_px + region.width_px
        if bottom > frame.shape[-2] or right > frame.shape[-1]:
            raise InputError(
                f"A channel's region reaches to x = {right}, y = {bottom}, but the frames are only "
                f"{frame.shape[-1]} wide and {frame.shape[-2]} high. Correct the region, or use the same "
                "camera crop as for the calibration."
            )
        frame = frame[..., region.y_px : bottom, region.x_px : right]
    if channel.transpose:
        frame = frame.swapaxes(-1, -2)
    return frame[..., :: -1 if channel.flip_y else 1, :: -1 if channel.flip_x else 1]


def sensor_shape(channel: Channel, frame_shape: tuple[int, ...]) -> tuple[int, int]:
    """Of the camera's own image. A frame of colours taken in turn holds several."""
    return frame_shape[-2], frame_shape[-1] // channel.tile[1]


def recropped(
    channel: Channel,
    reference_shape: tuple[int, ...],
    shape: tuple[int, ...],
    shift_px: Origin,
    is_known: bool = False,
) -> tuple[Channel, Origin]:
    """A channel of a reference frame, as it lies in another whose corner is at `shift_px` of the first.

    Also returns where the corner of its image then lies in the reference's image of it. Without `is_known`,
    a shift of zero is only assumed, and a region is not cut to fit the frame.
    """
    # A calibration that kept no scan's size is given the frame's, which says nothing of where that lies.
    is_recropped = any(shift_px) or (is_known and shape[-2:] != reference_shape[-2:])
    region, low = channel.region, np.array(shift_px)
    shape, (first, last) = sensor_shape(channel, shape), _ends_px(channel, reference_shape)
    high, view = low + shape[::-1], channel
    if region and is_recropped:
        low, high = np.maximum(low, first), np.minimum(high, last)
        (x_px, y_px), (width_px, height_px) = (low - shift_px).tolist(), (high - low).tolist()
        if min(width_px, height_px) < Region.LEAST_PX:
            raise InputError(
                f"Frames of {shape[1]} x {shape[0]} pixels that start at {shift_px} of the calibration's "
                "scan miss a channel's region. Check the origin."
            )
        part = Region(x_px=x_px, y_px=y_px, width_px=width_px, height_px=height_px)
        view = channel.model_copy(update={"region": part})
    elif region:
        return channel, (0, 0)
    x_px, y_px = image_corner_px(channel, reference_shape, low, high).tolist()
    return view, (x_px, y_px)


def image_corner_px(
    channel: Channel, frame_shape: tuple[int, ...], low_px: np.ndarray, high_px: np.ndarray
) -> np.ndarray:
    """Where rectangles of the camera's image start in the channel's. All corners are `[..., (x, y)]`."""
    first, last = _ends_px(channel, frame_shape)
    gaps_px = np.array([low_px - first, last - high_px])[..., :: -1 if channel.transpose else 1]
    return np.where([channel.flip_x, channel.flip_y], gaps_px[1], gaps_px[0])


def _ends_px(channel: Channel, frame_shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """(x, y) at which the channel's part of the camera's image begins, and ends."""
    region, first = channel.region, origin_px(channel)
    size_px = (region.width_px, region.height_px) if region else sensor_shape(channel, frame_shape)[::-1]
    return first, first + size_px


def origin_px(channel: Channel) -> np.ndarray:
    """(x, y) of the region's corner in the camera's image."""
    return np.array([channel.region.x_px, channel.region.y_px] if channel.region else [0, 0])


def frame_position_px(xy_px: np.ndarray, channel: Channel, frame_shape: tuple[int, ...]) -> np.ndarray:
    """Where rows of (x, y), from the corner of `channel_image`, lie in the frame."""
    size_px = np.array(channel_image(np.empty(frame_shape, bool), channel).shape[::-1])
    xy_px = np.where([channel.flip_x, channel.flip_y], size_px - xy_px, xy_px)
    tile_px = np.array([channel.tile[0] * sensor_shape(channel, frame_shape)[1], 0])
    return (xy_px[:, ::-1] if channel.transpose else xy_px) + origin_px(channel) + tile_px


def channel_position_px(
    x_px: float, y_px: float, channel: Channel, frame_shape: tuple[int, ...]
) -> tuple[float, float] | None:
    """The centre of the pixel of `channel_image` that lies at a place in the frame, if one does."""
    rows, columns = np.indices(frame_shape, sparse=True)
    hits = np.argwhere(channel_image((rows == np.floor(y_px)) & (columns == np.floor(x_px)), channel))
    return (float(hits[0, 1]) + 0.5, float(hits[0, 0]) + 0.5) if len(hits) else None
