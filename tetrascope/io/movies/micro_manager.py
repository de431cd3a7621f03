"""The JSON tags that Micro-Manager 1.4, 2.0 and Pycro-Manager store with each image."""

import json
import re
from typing import Any

from tetrascope.frames import FrameInfo
from tetrascope.io.movies.header_values import camera_metadata, number, origin_metadata, pixel_metadata
from tetrascope.io.movies.source import FrameLabels

_PIXEL_KEYS = ("PixelSizeUm", "PixelSize_um")
# Never a device's own "Position" property: that comes from a cache, and is stale during a scan.
_Z_KEYS = ("ZPositionUm", "ZPosition_um_Intended")
_SLICE_KEYS = ("SliceIndex", "Slice")


def tags_in(text: str) -> dict[str, Any]:
    """The tags in an ImageJ label, where file names come before them. Empty if it holds none."""
    try:
        tags, _ = json.JSONDecoder().raw_decode(text, text.index("{"))
    except ValueError:
        return {}
    return tags if any(key in tags for key in (*_PIXEL_KEYS, *_Z_KEYS, *_SLICE_KEYS)) else {}


def labels(tags: object) -> FrameLabels:
    if not isinstance(tags, dict):
        return FrameLabels()
    elapsed_ms = number(tags.get("ElapsedTime-ms"))
    info = FrameInfo(time_s=None if elapsed_ms is None else elapsed_ms / 1e3, stage_um=_first(tags, _Z_KEYS))
    if isinstance(axes := tags.get("Axes"), dict):  # NDTiff, which leaves the older indices at zero
        others = sorted((name, at) for name, at in axes.items() if name not in ("channel", "time", "z"))
        return FrameLabels(info, axes.get("channel"), tuple(others), axes.get("z"))
    return FrameLabels(info, tags.get("ChannelIndex"), tags.get("PositionIndex"), _first(tags, _SLICE_KEYS))


def metadata(tags: object, frame_shape: tuple[int, int]) -> dict[str, Any]:
    if not isinstance(tags, dict):
        return {}
    camera = _camera_properties(tags)
    exposure_ms = _first(tags, ("Exposure-ms", "Exposure")) or camera.get("Exposure")
    return (
        pixel_metadata(_first(tags, _PIXEL_KEYS))
        | camera_metadata(exposure_ms, _em_gain(camera))
        | origin_metadata(re.findall("[0-9]+", str(tags.get("ROI"))), frame_shape)
    )


def _camera_properties(tags: dict[str, Any]) -> dict[str, Any]:
    values = {key: one.get("PropVal") if isinstance(one, dict) else one for key, one in tags.items()}
    prefix = f"{values.get('Camera') or values.get('Core-Camera')}-"
    return {key.removeprefix(prefix): value for key, value in values.items() if key.startswith(prefix)}


def _em_gain(camera: dict[str, Any]) -> object:
    """Andor's or Photometrics'. Both report a gain also while it is not applied."""
    if camera.get("EMSwitch") == "On" and camera.get("Output_Amplifier") != "Conventional":
        return camera.get("Gain")
    return camera.get("MultiplierGain") if re.match("EM|Multipl", str(camera.get("Port"))) else None


def _first(tags: dict[str, Any], keys: tuple[str, ...]) -> float | None:
    return next((value for key in keys if (value := number(tags.get(key))) is not None), None)
