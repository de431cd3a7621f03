"""A simulated microscope: a sample seen through hidden aberrations, as photons on the sensor."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache

import numpy as np

from tetrascope.localization.channels import channel_image, origin_px
from tetrascope.optics.field import FieldVariation, padded_sum
from tetrascope.optics.imaging import Imager, Sensor, View
from tetrascope.optics.pupil import Pupil
from tetrascope.settings import Settings, tile_count
from tetrascope.simulation import BACKGROUND_PHOTONS, FRAME_S
from tetrascope.simulation.aberrations import aberrated, random_sample_rad, random_variation
from tetrascope.simulation.samples import SAMPLES, Beads, Sample, check_sample

SENSOR_PX = 192  # unless channels have regions: room for four beads
_PUPIL_SAMPLES = 160  # finer than the analysis uses, so that the two do not share their errors
_PATCH_PX = 161  # odd, so that it has a middle pixel, and far wider than a fitted window
_KEPT_PUPILS = 64  # one for each bead in view
_VARYING_SENSORS = 2  # a field that varies is so many times as wide, to hold enough beads to show it
_ABERRATION_RAD = (0.35, 0.55)  # RMS: enough that the theoretical model fails
_MASK_SHIFT_UM = (10, 30)  # about a hundredth of the mask's width
# The most by which a second channel differs from the first.
_SCALE_ERROR, _TURN_RAD, _OFFSET_UM = 0.004, 0.01, (0.4, 0.4, 0.12)


class Projector:
    """Draws emitters through a pupil. Images are kept while their emitters stay where they are."""

    def __init__(self, pupil: Pupil, variation: FieldVariation | None = None) -> None:
        self.pupil, self._variation, self._pixel_um = pupil, variation, 1e-3 * pupil.microscope.pixel_nm
        self._imager_at = lru_cache(_KEPT_PUPILS)(self._new_imager)
        self._kept: dict[tuple, np.ndarray] = {}

    def _new_imager(self, *pixel: int) -> Imager:
        pupil = self._variation.applied(self.pupil, np.add(pixel, 0.5)) if self._variation else self.pupil
        return Imager(pupil, Sensor(_PATCH_PX, self._pixel_um), _PUPIL_SAMPLES)

    def draw(self, image: np.ndarray, emitters: np.ndarray) -> None:
        """Add rows of (x, y, z in µm, photons) to an image."""
        kept, self._kept = self._kept, {}
        for x_um, y_um, z_um, photons in emitters:
            pixel = np.floor(np.array([x_um, y_um]) / self._pixel_um).astype(int)
            left, top = pixel - _PATCH_PX // 2
            target = image[max(top, 0) : max(top + _PATCH_PX, 0), max(left, 0) : max(left + _PATCH_PX, 0)]
            if not target.size:
                continue
            place = pixel.tolist() if self._variation else []
            position_um = np.append([x_um, y_um] - (pixel + 0.5) * self._pixel_um, z_um).round(4)
            key = (*place, *position_um)
            patch = self._kept[key] = (
                kept[key] if key in kept else np.maximum(View(self._imager_at(*place), position_um).image, 0)
            )
            target += photons * patch[max(-top, 0) :, max(-left, 0) :][: len(target), : target.shape[1]]


class Simulation:
    """The hidden truth of a simulated rig. Its attributes may be changed while the rig runs."""

    def __init__(
        self,
        settings: Settings,
        nominal: dict[str, Pupil],
        seed: int,
        field_aberration_rad: float = 0.0,
        sample_aberration_rad: float = 0.0,
    ) -> None:
        self._rng = rng = np.random.default_rng([seed, 1])
        self.settings, self.focus_stage_um = settings, 0.0  # the stage position at which z = 0 is in focus
        self.background_photons = BACKGROUND_PHOTONS
        self.drift_nm_per_s, self.stage_xy_um = np.zeros(3), np.zeros(2)  # the second moves all in the image
        self._drifted_um, self._last_s = np.zeros(3), 0.0
        self.pupils = {
            name: aberrated(p, rng, rng.uniform(*_ABERRATION_RAD), rng.uniform(*_MASK_SHIFT_UM))
            for name, p in nominal.items()
        }
        self.brightness: dict[str, float] = dict.fromkeys(
            nominal, 1.0
        )  # what multiplies the photons in each channel
        self._projectors: dict[str, tuple[tuple, Projector]] = {}
        # Each channel's own (x, y, z) = transform @ (x, y, z, 1), in µm.
        self.transforms = {name: _misalignment(rng) if i else np.eye(3, 4) for i, name in enumerate(nominal)}
        regions = [channel.region for channel in settings.channels.values() if channel.region]
        side_px = SENSOR_PX * (_VARYING_SENSORS if field_aberration_rad else 1)
        corners = [(r.y_px + r.height_px, r.x_px + r.width_px) for r in regions] or [
            (side_px, tile_count(settings) * side_px)
        ]
        self._shape = tuple(np.max(corners, axis=0))
        self._first = next(iter(settings.channels.values()))
        shape, extra = (
            channel_image(np.empty(self._shape), self._first).shape,
            np.random.default_rng([seed, 2]),
        )
        self.field_um = 1e-3 * settings.pixel_nm * np.array(shape[::-1])
        self.sample_zernike_rad = random_sample_rad(extra, sample_aberration_rad)  # on all but beads
        self.variations = {name: random_variation(extra, shape, field_aberration_rad) for name in nominal}
        self._samples: dict[str, Sample] = {}
        self.show("beads")

    def show(self, sample: str | Sample) -> None:
        """Put "beads", "blinking", "diffusing", "cell", "dstorm" or your own Sample in view."""
        if isinstance(sample, str) and sample not in self._samples:
            check_sample(sample)
            self._samples[sample] = SAMPLES[sample](self._rng, self.field_um)
        self.sample = self._samples[sample] if isinstance(sample, str) else sample
        self.sample_name = sample if isinstance(sample, str) else None

    def mount_stained_slide(self) -> None:
        """A fresh "dstorm" sample, in place of beads or of one that may be used up. Any other stays."""
        if self.sample_name in ("beads", "sparse", "dstorm"):
            self._samples.pop("dstorm", None)
            self.show("dstorm")

    @contextmanager
    def on_beads(self) -> Iterator[None]:
        """Swap the sample for the slide of beads, and back."""
        sample = self.sample_name or self.sample
        self.show(sample if isinstance(self.sample, Beads) else "beads")
        try:
            yield
        finally:
            self.show(sample)

    def expose(self, time_s: float, excitation: float, activation_mw: float) -> None:
        """Tell a sample that answers to light of one frame's. `excitation` is 1 at the usual power."""
        if expose := getattr(self.sample, "expose", None):
            expose(time_s, self.stage_xy_um, excitation, activation_mw)

    def move_mask(self, channel: str, by_um: tuple[float, float]) -> None:
        """Turn the mask's screws. By Eq. 11, moving it one way lowers the shift."""
        pupil = self.pupils[channel]
        step = np.divide(by_um, pupil.microscope.pupil_radius_um or np.inf)
        self.pupils[channel] = replace(pupil, mask_shift=pupil.mask_shift - step)

    def emitters(self, stage_um: float, time_s: float) -> np.ndarray:
        """Rows of (x, y, z in µm from the focus, photons per second), in the first channel's image."""
        emitters = np.array(self.sample(time_s), float).reshape(-1, 4)
        emitters[:, :3] += self._drifted_um + 1e-3 * np.asarray(self.drift_nm_per_s) * (time_s - self._last_s)
        emitters[:, :2] += self.stage_xy_um
        emitters[:, 2] += self.settings.stage.z_per_stage * (stage_um - self.focus_stage_um)
        return emitters

    def positions_nm(self, stage_um: float, time_s: float) -> np.ndarray:
        """The emitters' true (x, y, z) with x and y from the frame's corner, as in a table."""
        return 1e3 * self.emitters(stage_um, time_s)[:, :3] + np.append(
            origin_px(self._first) * self.settings.pixel_nm, 0
        )

    def __call__(self, stage_um: float, time_s: float) -> np.ndarray:
        """Photons per second on each pixel."""
        self._drifted_um = self._drifted_um + 1e-3 * np.asarray(self.drift_nm_per_s) * (time_s - self._last_s)
        self._last_s = time_s
        frame, emitters = (
            np.full(self._shape, self.background_photons / FRAME_S, np.float32),
            self.emitters(stage_um, time_s),
        )
        for name, channel in self.settings.channels.items():
            self._projector(name).draw(channel_image(frame, channel), self.seen_in(name, emitters))
            self._add_glow(channel_image(frame, channel), name, time_s)
        return frame

    def _projector(self, channel: str) -> Projector:
        pupil, variation = self.pupils[channel], self.variations[channel]
        added_rad = self.sample_zernike_rad * (not isinstance(self.sample, Beads))
        key = pupil, variation, added_rad.tobytes()
        if channel not in self._projectors or self._projectors[channel][0] != key:
            pupil = replace(pupil, zernike_rad=padded_sum(pupil.zernike_rad, added_rad))
            self._projectors[channel] = key, Projector(pupil, variation)
        return self._projectors[channel][1]

    def _add_glow(self, image: np.ndarray, channel: str, time_s: float) -> None:
        if glow := getattr(self.sample, "glow", None):
            image += (
                self.brightness[channel] * (1e-3 * self.settings.pixel_nm) ** 2 * glow(image.shape, time_s)
            )

    def seen_in(self, channel: str, emitters: np.ndarray) -> np.ndarray:
        transform = self.transforms[channel]
        return np.column_stack(
            [
                emitters[:, :3] @ transform[:, :3].T + transform[:, 3],
                self.brightness[channel] * emitters[:, 3],
            ]
        )


def _misalignment(rng: np.random.Generator) -> np.ndarray:
    """A second optical path: a little turned, scaled, shifted and defocused."""
    change = (1 + rng.uniform(-_SCALE_ERROR, _SCALE_ERROR)) * np.exp(1j * rng.uniform(-_TURN_RAD, _TURN_RAD))
    linear = [[change.real, -change.imag, 0], [change.imag, change.real, 0], [0, 0, 1]]
    return np.column_stack([linear, rng.uniform(-1, 1, 3) * _OFFSET_UM])
