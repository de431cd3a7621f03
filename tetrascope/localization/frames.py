"""Every emitter in a frame."""

from dataclasses import dataclass, replace

import numpy as np

from tetrascope.localization import FALSE_ALARMS_PER_FRAME
from tetrascope.localization.background import KnownBackground
from tetrascope.localization.corroboration import sightings
from tetrascope.localization.detection import threshold_sigma
from tetrascope.localization.exposure import Exposure
from tetrascope.localization.results import to_fits
from tetrascope.localization.room import Room
from tetrascope.localization.scene import Scene
from tetrascope.psf.camera import CameraModel
from tetrascope.psf.grid import SplineGrid
from tetrascope.psf.spline import PsfSpline

_LONG_TAILS = 2.0  # chance goes further in clutter than in noise: at most this much, in χ²
_BEYOND_PX = 2.0  # emitters further outside the frame are modelled, for their light, but are not in the field


@dataclass(frozen=True)
class FrameFitter:
    spline: PsfSpline
    camera: CameraModel
    misfit: float = 0.0  # the model's relative error on the calibration bead
    false_alarms_per_frame: float = FALSE_ALARMS_PER_FRAME
    searches: int = 10  # of one frame, at most, which bounds its time
    is_bound: bool = False  # uncertainties are the Cramér-Rao bound alone, as the yardstick of a calibration
    grid: SplineGrid | None = None  # where the PSF changes over the frame; `spline` is then a typical one

    def room(self, shape: tuple[int, ...]) -> Room:
        return Room(self.spline, shape, self.grid)

    def fit(self, frame_adu: np.ndarray) -> np.ndarray:
        """A FIT row for each emitter, from this frame alone."""
        return self._alone(frame_adu)[1]

    def explain(self, frame_adu: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The fits, the model's photons, and the background among them."""
        scene, fits = self._alone(frame_adu)
        model = scene.background.copy()
        scene.add_light(scene.alive, 1.0, model)
        return fits, scene.exposure.photons(model), scene.exposure.photons(scene.background)

    def _alone(self, frame_adu: np.ndarray) -> tuple[Scene, np.ndarray]:
        scene = self.solved(frame_adu, self.room(frame_adu.shape))
        return scene, self.fits(scene.measure(), sightings(scene), frame_adu.shape)

    def solved(
        self,
        frame_adu: np.ndarray,
        room: Room,
        known: KnownBackground | None = None,
        seeds: np.ndarray | None = None,
    ) -> Scene:
        exposure = Exposure.of(frame_adu, self.camera, room.exposure)
        scene = Scene(room, exposure, self.misfit, self._level(frame_adu.shape), known)
        scene.solve(self.searches, seeds)
        return scene

    def fits(self, found: np.ndarray, seen: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """FIT rows for the MEASUREMENT records whose sightings are strong enough."""
        least, places = self._level(shape) ** 2, found["parameters"][:, 1::-1]
        found = found.copy()
        found["margin"] = seen["margin"]
        found["faint"] = seen["strength"] < least * np.minimum(found["clutter"], _LONG_TAILS)
        if not self.is_bound:
            found["variance"] = found["full_variance"]
        in_field = np.all((places >= -_BEYOND_PX) & (places < np.add(shape, _BEYOND_PX)), axis=1)
        return to_fits(
            found[in_field & (seen["strength"] * found["clutter"] >= least)], self.spline, self.misfit
        )

    def _level(self, shape: tuple[int, ...]) -> float:
        """Half the false alarms are allowed in single frames, and half where frames add their evidence."""
        return threshold_sigma(self.spline, shape[0] * shape[1], self.false_alarms_per_frame / 2)

    def cropped(self, rows: slice, columns: slice) -> "FrameFitter":
        """For that part of the frames."""
        grid = self.grid and self.grid.seen_from(columns.start or 0, rows.start or 0)
        return replace(self, camera=self.camera.cropped(rows, columns), grid=grid)
