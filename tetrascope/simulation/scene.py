"""A simulated microscope: a sample seen through hidden aberrations, as photons on the sensor."""

from dataclasses import replace

import numpy as np

from tetrascope.localization.channels import channel_image, origin_px
from tetrascope.optics.imaging import Imager, Sensor, View
from tetrascope.optics.pupil import Pupil
from tetrascope.settings import Settings
from tetrascope.simulation import BACKGROUND_PHOTONS, FRAME_S
from tetrascope.simulation.samples import SAMPLES, Sample, check_sample

SENSOR_PX = 192  # unless channels have regions: room for four beads
_PUPIL_SAMPLES = 160  # finer than the analysis uses, so that the two do not share their errors
_PATCH_PX = 161  # odd, so that it has a middle pixel, and far wider than a fitted window
_ABERRATION_RAD = (0.35, 0.55)  # RMS: enough that the theoretical model fails
_MASK_SHIFT_UM = (10, 30)  # about a hundredth of the mask's width
# The most by which a second channel differs from the first.
_SCALE_ERROR, _TURN_RAD, _OFFSET_UM = 0.004, 0.01, (0.4, 0.4, 0.12)


def aberrated(
    nominal: Pupil, rng: np.random.Generator, rms_rad: float, shift_um: float, modes: int = 12
) -> Pupil:
    """Random aberrations that fall with their order, and the mask shifted so far in a random direction."""
    zernike_rad = rng.normal(size=modes) / np.sqrt(1 + np.arange(modes) / 2)
    direction = rng.uniform(0, 2 * np.pi)
    shift = (
        shift_um
        / (nominal.microscope.pupil_radius_um or np.inf)
        * np.array([np.cos(direction), np.sin(direction)])
    )
    return replace(nominal, zernike_rad=rms_rad * zernike_rad / np.linalg.norm(zernike_rad), mask_shift=shift)


class Projector:
    """Draws emitters through one pupil. Images are kept while their emitters stay where they are."""

    def __init__(self, pupil: Pupil) -> None:
        self.pupil, self._pixel_um = pupil, 1e-3 * pupil.microscope.pixel_nm
        self._imager = Imager(pupil, Sensor(_PATCH_PX, self._pixel_um), _PUPIL_SAMPLES)
        self._kept: dict[bytes, np.ndarray] = {}

    def draw(self, image: np.ndarray, emitters: np.ndarray) -> None:
        """Add rows of (x, y, z in µm, photons) to an image."""
        kept, self._kept = self._kept, {}
        for x_um, y_um, z_um, photons in emitters:
            pixel = np.floor(np.array([x_um, y_um]) / self._pixel_um).astype(int)
            position_um = np.append([x_um, y_um] - (pixel + 0.5) * self._pixel_um, z_um).round(4)
            key = position_um.tobytes()
            patch = self._kept[key] = (
                kept[key] if key in kept else np.maximum(View(self._imager, position_um).image, 0)
            )
            left, top = pixel - _PATCH_PX // 2
            target = image[max(top, 0) : max(top + _PATCH_PX, 0), max(left, 0) : max(left + _PATCH_PX, 0)]
            target += photons * patch[max(-top, 0) :, max(-left, 0) :][: len(target), : target.shape[1]]


class Simulation:
    """The hidden truth of a simulated rig. Its attributes may be changed while the rig runs."""

    def __init__(self, settings: Settings, nominal: dict[str, Pupil], seed: int) -> None:
        self._rng = rng = np.random.default_rng([seed, 1])
        self.settings, self.focus_stage_um = settings, 0.0  # the stage position at which z = 0 is in focus
        self.background_photons = BACKGROUND_PHOTONS
        self.drift_nm_per_s = np.zeros(3)
        self._drifted_um, self._last_s = np.zeros(3), 0.0
        self.pupils = {
            name: aberrated(p, rng, rng.uniform(*_ABERRATION_RAD), rng.uniform(*_MASK_SHIFT_UM))
            for name, p in nominal.items()
        }
        self.brightness: dict[str, float] = dict.fromkeys(
            nominal, 1.0
        )  # what multiplies the photons in each channel
        self._projectors: dict[str, Projector] = {}
        # Each channel's own (x, y, z) = transform @ (x, y, z, 1), in µm.
        self.transforms = {name: _misalignment(rng) if i else np.eye(3, 4) for i, name in enumerate(nominal)}
        regions = [channel.region for channel in settings.channels.values() if channel.region]
        corners = [(r.y_px + r.height_px, r.x_px + r.width_px) for r in regions] or [(SENSOR_PX, SENSOR_PX)]
        self._shape = tuple(np.max(corners, axis=0))
        self._first = next(iter(settings.channels.values()))
        self.field_um = (
            1e-3 * settings.pixel_nm * np.array(channel_image(np.empty(self._shape), self._first).shape[::-1])
        )
        self._samples: dict[str, Sample] = {}
        self.show("beads")

    def show(self, sample: str | Sample) -> None:
        """Put "beads", "blinking" molecules, a "diffusing" particle, a "cell" or your own Sample in view."""
        if isinstance(sample, str) and sample not in self._samples:
            check_sample(sample)
            self._samples[sample] = SAMPLES[sample](self._rng, self.field_um)
        self.sample = self._samples[sample] if isinstance(sample, str) else sample
        self.sample_name = sample if isinstance(sample, str) else None

    def move_mask(self, channel: str, by_um: tuple[float, float]) -> None:
        """Turn the mask's screws. By Eq. 11, moving it one way lowers the shift."""
        pupil = self.pupils[channel]
        step = np.divide(by_um, pupil.microscope.pupil_radius_um or np.inf)
        self.pupils[channel] = replace(pupil, mask_shift=pupil.mask_shift - step)

    def emitters(self, stage_um: float, time_s: float) -> np.ndarray:
        """Rows of (x, y, z in µm from the focus, photons per second), in the first channel's image."""
        emitters = np.array(self.sample(time_s), float).reshape(-1, 4)
        emitters[:, :3] += self._drifted_um + 1e-3 * np.asarray(self.drift_nm_per_s) * (time_s - self._last_s)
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
            if name not in self._projectors or self._projectors[name].pupil is not self.pupils[name]:
                self._projectors[name] = Projector(self.pupils[name])
            self._projectors[name].draw(channel_image(frame, channel), self.seen_in(name, emitters))
            self._add_glow(channel_image(frame, channel), name, time_s)
        return frame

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
