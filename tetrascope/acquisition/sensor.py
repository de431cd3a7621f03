"""The region of the sensor that is read, and the core's buffer for frames of that size."""

import math
from functools import partial

from tetrascope.acquisition.device import Device
from tetrascope.acquisition.undo import Undo
from tetrascope.errors import InputError, warn
from tetrascope.settings_table import Region

Rectangle = tuple[int, int, int, int]  # x, y, width and height, in binned pixels

_BUFFER_S, _BUFFER_FRAMES = 4.0, 64  # at least, to ride out a disk that stalls
MOST_BUFFER_MB = 4096  # half the memory of a small computer
_MB = 2**20


class Sensor:
    def __init__(self, camera: Device, region: Region | None) -> None:
        self._camera, self._core, self.region = camera, camera.core, region
        self._cropped: Rectangle | None = None

    def read(self) -> Rectangle:
        x_px, y_px, width_px, height_px = self._camera.call("read the camera's region", self._core.getROI)
        return x_px, y_px, width_px, height_px

    def choose(self, region: Region | None) -> None:
        """For the next `crop`."""
        self.region, self._cropped = region, None

    def crop(self) -> None:
        """After the binning, in whose pixels a region is counted. Cameras round it as they need."""
        if (region := self.region) is None or self.read() == self._cropped:
            return
        asked = region.x_px, region.y_px, region.width_px, region.height_px
        *_, width_px, height_px = self._clear()
        if region.x_px + region.width_px > width_px or region.y_px + region.height_px > height_px:
            raise InputError(
                f"hardware.region reaches past the sensor, which is {width_px} x {height_px} pixels as it is "
                "binned. Give the region in those pixels."
            )
        self._set(asked)
        if (found := self.read()) not in (asked, self._cropped):
            warn(
                "region-rounded",
                f"{self._camera.label} has rounded the region to x_px = {found[0]}, y_px = {found[1]}, "
                f"width_px = {found[2]}, height_px = {found[3]}. That is what is recorded.",
            )
        self._cropped = found

    def make_room(self, images: int, images_per_s: float) -> None:
        """Before a burst. The core's own 250 MB hold 31 frames of a whole sCMOS chip."""
        core, wanted = self._core, min(images, max(_BUFFER_FRAMES, _BUFFER_S * images_per_s))
        image_bytes = self._camera.call("read the camera's image size", core.getImageBufferSize)
        size_mb = min(math.ceil((wanted + 1) * image_bytes / _MB), MOST_BUFFER_MB)
        self._resize_buffer(max(size_mb, core.getCircularBufferMemoryFootprint()))

    def restorers(self) -> list[Undo]:
        size_mb = self._core.getCircularBufferMemoryFootprint()
        return [
            Undo(
                f"The region of {self._camera.label} may not be restored.",
                partial(self._restore, self.read()),
            ),
            Undo("Micro-Manager's buffer may keep another size.", partial(self._resize_buffer, size_mb)),
        ]

    def _restore(self, found: Rectangle) -> None:
        if self.read() != found and self._clear() != found:
            self._set(found)

    def _clear(self) -> Rectangle:
        self._camera.call("select the whole sensor", self._core.clearROI)
        return self.read()

    def _set(self, rectangle: Rectangle) -> None:
        self._camera.call("set the camera's region", lambda: self._core.setROI(*rectangle))

    def _resize_buffer(self, size_mb: int) -> None:
        if size_mb != self._core.getCircularBufferMemoryFootprint():
            action = f"give Micro-Manager's buffer {size_mb} MB"
            self._camera.call(action, partial(self._core.setCircularBufferMemoryFootprint, size_mb))
