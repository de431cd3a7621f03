"""Reading a part of the rig's frame, with the channels' regions moved to suit it."""

from numbers import Integral

from tetrascope.acquisition import Rig
from tetrascope.acquisition.sensor import Rectangle
from tetrascope.errors import InputError
from tetrascope.localization.channels import recropped
from tetrascope.roi import Roi, shift_px
from tetrascope.settings import Settings
from tetrascope.settings_table import Region


class Cropping:
    """Use it between jobs. The full frame is the one that the rig's settings describe."""

    def __init__(self, rig: Rig) -> None:
        self._rig, self._settings, self._own = rig, rig.settings, rig.camera.sensor.region
        self._full: tuple[Rectangle, Roi] | None = None  # known while less is read

    def crop(self, asked: Rectangle) -> None:
        """If the camera or a channel cannot have it, all stays as it was."""
        rig = self._rig
        full, full_roi = self._full or (rig.region, rig.roi)
        _check(asked, full)
        before = rig.camera.sensor.region, rig.settings
        try:
            rig.reframe(_as_region(asked), rig.settings)
            rounded, roi = _as_region(rig.region), rig.roi
            rig.reframe(rounded, self._settings_for(rounded, roi, full_roi))
        except BaseException:
            rig.reframe(*before)
            raise
        self._full = full, full_roi

    def reset(self) -> None:
        if self._full:
            self._rig.reframe(self._own, self._settings)
            self._full = None

    def roi_for_scan(self) -> Roi:
        """Maps that were cropped like the full frame would pass for the whole chip's, and be misplaced."""
        camera = self._settings.camera
        if (
            self._full
            and any(self._full[0][:2])
            and (camera.offset_map or camera.gain_map or camera.variance_map)
        ):
            raise InputError(
                "This camera's maps can be placed only under a scan of the full frame. Return to it; what is "
                "calibrated there holds for any region."
            )
        return self._rig.roi

    def _settings_for(self, region: Region, roi: Roi, full: Roi) -> Settings:
        settings, channels = self._settings, {}
        for name, channel in settings.channels.items():
            try:
                channels[name], _ = recropped(channel, full.shape, roi.shape, shift_px(roi, full), True)
            except InputError as error:
                raise InputError(f"That region leaves out channel {name}. Take in a part of each.") from error
        hardware = settings.hardware and settings.hardware.model_copy(update={"region": region})
        return settings.model_copy(update={"channels": channels, "hardware": hardware})


def _as_region(rectangle: Rectangle) -> Region:
    x_px, y_px, width_px, height_px = map(int, rectangle)
    return Region(x_px=x_px, y_px=y_px, width_px=width_px, height_px=height_px)


def _check(asked: Rectangle, full: Rectangle) -> None:
    if not all(isinstance(each, Integral) for each in asked) or min(asked[2:]) < Region.LEAST_PX:
        raise InputError(
            f"The region {asked!r:.80} cannot be read. Give whole pixels, and at least {Region.LEAST_PX} "
            "each way."
        )
    for axis, start, size, first, most in zip("xy", asked[:2], asked[2:], full[:2], full[2:], strict=True):
        if not first <= start <= first + most - size:
            raise InputError(
                f"The region's {axis} runs from {start} to {start + size}. Keep it within the full frame, "
                f"{first} to {first + most}."
            )
