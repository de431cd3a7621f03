"""A simulated rig whose camera serves a recorded movie."""

import threading
from collections.abc import Generator, Iterable, Mapping
from importlib import resources
from pathlib import Path
from typing import Any, Self

from tetrascope.acquisition import cores
from tetrascope.acquisition.camera import MAX_EXPOSURE_MS
from tetrascope.acquisition.colours import Colours
from tetrascope.acquisition.rig import Rig
from tetrascope.acquisition.setups import UNCHANGED, Setup
from tetrascope.errors import InputError, warn
from tetrascope.frames import Frame
from tetrascope.roi import Roi
from tetrascope.settings import Hardware, Settings, stored_settings
from tetrascope.settings_table import Region

_SLOWEST_HZ = 1e3 / MAX_EXPOSURE_MS
_FASTEST_HZ = 10_000.0  # beyond what the core can pass on
_LARGEST_PIXEL_BYTES = 4  # Micro-Manager takes anything wider for colour


class PlaybackRig(Rig):
    """Each burst plays the movie from its first frame. Whatever would alter the frames is refused."""

    _frame_count: int
    _loops: bool
    _recorded: Mapping[str, Any]

    @classmethod
    def of(
        cls,
        settings: Settings,
        frames: Any,
        recorded: Mapping[str, Any],
        rate_hz: float | None,
        *,
        realtime: bool,
        loop: bool,
    ) -> Self:
        """`frames` is `[frame, y, x]`, and `recorded` what its file says of the camera that took it."""
        _check(frames, rate_hz)
        hardware = Hardware(config=Path(str(resources.files("tetrascope_configs") / "playback.cfg")))
        exposure_ms = settings.scan.exposure_ms if rate_hz is None else 1e3 / rate_hz
        pixel_um = stored_settings(settings)["camera"]["pixel_size_um"]  # the binning goes with the hardware
        changes = {
            "hardware": hardware,
            "camera": settings.camera.model_copy(update={"em_gain": None, "pixel_size_um": pixel_um}),
            "scan": settings.scan.model_copy(update={"exposure_ms": exposure_ms}),
        }
        rig = cls._owning(cores.load_player(hardware, frames, realtime), settings.model_copy(update=changes))
        rig._frame_count, rig._loops, rig._recorded = len(frames), loop, recorded
        return rig

    def frames(
        self,
        count: int | None,
        *,
        kind: str = "movie",
        dark: bool = False,
        stop: threading.Event | None = None,
        setup: Setup = UNCHANGED,
    ) -> Generator[Frame, None, None]:
        """As a rig's; but unless it loops, they end with the movie."""
        if dark:
            raise _refusal("give dark frames")
        if not self._loops:
            if count is not None and count > self._frame_count:
                warn(
                    "movie-ended",
                    f"The movie ends after {self._frame_count} of the {count} frames asked for. To repeat "
                    "it, pass --loop (loop=True in Python).",
                )
            count = self._frame_count if count is None else min(count, self._frame_count)
        return super().frames(count, kind=kind, stop=stop, setup=setup)

    def _find_colours(self, hardware: Hardware) -> Colours:
        return Colours.whole_image()  # a movie's frames hold all its colours already

    def check_reach(self, positions_um: Iterable[float]) -> None:
        raise _refusal("scan or run a sequence")

    def reframe(self, region: Region | None, settings: Settings) -> None:
        raise _refusal("read another region")

    def move_to(self, z_um: float) -> float:
        raise _refusal("change its focus")

    @property
    def exposure_ms(self) -> float:
        """The time from one frame to the next."""
        return self.camera.exposure_ms

    @exposure_ms.setter
    def exposure_ms(self, exposure_ms: float) -> None:
        if exposure_ms != self.exposure_ms:
            raise _refusal("change its exposure")

    @property
    def em_gain(self) -> float | None:
        """The movie's, so that a calibration made at another gain is rescaled; None if it is not stated."""
        return self._recorded.get("em_gain")

    @em_gain.setter
    def em_gain(self, em_gain: float | None) -> None:
        if em_gain != self.em_gain:
            raise _refusal("change its gain")

    @property
    def roi(self) -> Roi:
        origin_px = self._recorded.get("origin_px")
        return Roi(self.frame_shape, origin_px and (origin_px[0], origin_px[1]))

    @property
    def saturation_adu(self) -> float:
        return self._recorded.get("saturation_adu") or super().saturation_adu


def _check(frames: Any, rate_hz: float | None) -> None:
    if rate_hz is not None and not _SLOWEST_HZ <= rate_hz <= _FASTEST_HZ:
        raise InputError(
            f"Cannot play {rate_hz:g} frames a second. Give {_SLOWEST_HZ:.2g} to {_FASTEST_HZ:g}."
        )
    if not all(frames.shape):
        raise InputError(f"There is nothing to play in frames of shape {frames.shape}. Give a movie.")
    if frames.dtype.itemsize > _LARGEST_PIXEL_BYTES:
        raise InputError(f"A camera cannot serve {frames.dtype}. Convert the movie to uint16 or float32.")


def _refusal(wish: str) -> InputError:
    return InputError(f"A rig that plays a movie cannot {wish}. Use a real rig, or simulate a sample.")
