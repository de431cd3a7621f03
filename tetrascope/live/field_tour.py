"""Bringing beads to the places of the field that have none, so that a sparse slide covers all of it."""

from collections.abc import Generator

import numpy as np

from tetrascope.calibration.beads.finding import box_px, find_beads, projection
from tetrascope.errors import warn
from tetrascope.live.bead_follower import BeadFollower, LostError
from tetrascope.live.sweep import Sweeper
from tetrascope.optics.microscope import Microscope

_STEP = "Covering the field"
_PLANES = 7  # enough for the lobes of any PSF to circle their bead
_MARGIN_BOXES = 0.4  # from the frame's edge: as far out as a bead's image is all but whole
_ISOLATED_BOXES = 0.75  # from the nearest other bead
_COVERED_SPACINGS = 0.3  # a bead so near a place of the grid stands for it
_SCALE_TOLERANCE = 0.1  # far more than a stage's lead screw or a tube lens is off


def tour_field(sweeper: Sweeper, centre_um: float, grid: int) -> Generator[None, None, None]:
    """Yields each time that the stage has a bead at a new place. Both stages go back at the end."""
    rig, channel = sweeper.rig, next(iter(sweeper.rig.settings.channels))
    assert rig.xy_stage is not None
    microscope, quiet = Microscope.from_settings(rig.settings, channel), sweeper.unreported()
    box, pixel_um = box_px(microscope, np.ptp(sweeper.offsets_um(2))), 1e-3 * microscope.pixel_nm
    with rig.focus_unlocked():
        rig.on_session_end(rig.xy_stage.bookmark())
        sweeper.progress(_STEP, 0, grid**2)
        image = projection(quiet.sweep(_STEP, centre_um + sweeper.offsets_um(_PLANES), channel))
        field = _Field(image.shape, box, grid)
        beads_px = _isolated_beads_px(image, microscope.pixel_nm, box)
        field.cover(beads_px)
        if field.is_covered:
            sweeper.progress(_STEP, grid**2, grid**2)
            return
        try:
            if not len(beads_px):
                raise LostError("no isolated bead is in view")

            def look() -> np.ndarray:
                return quiet.sweep(_STEP, np.array([centre_um]), channel).read(0)

            follower = BeadFollower(rig.xy_stage, look, beads_px[0], box, pixel_um)
            for done, place_px in enumerate(field.places_px):
                if not field.covered[done]:
                    follower.bring_to(place_px)
                    if field.cover(beads_px - beads_px[0] + follower.bead_px):
                        yield
                sweeper.progress(_STEP, done + 1, grid**2)
            _check_scale(follower, pixel_um)
            if not field.is_covered:
                raise LostError("the limits in [hardware.xy_stage] keep the beads from the others")
        except LostError as reason:
            warn(
                "field",
                f"Beads were scanned at only {field.covered.sum()} of {grid**2} places across the field: "
                f"{reason}. Trust the calibration only near its beads.",
            )


class _Field:
    """A grid of places, in the order of a path that winds through them, and which have had a bead."""

    def __init__(self, shape: tuple[int, ...], box: int, grid: int) -> None:
        self._size_px = np.array(shape[::-1])
        self._margin_px = np.minimum(_MARGIN_BOXES * box, self._size_px / 2)
        x_px, y_px = np.linspace(self._margin_px, self._size_px - self._margin_px, grid).T
        rows = [[(x, y) for x in x_px[:: (-1) ** row]] for row, y in enumerate(y_px)]
        self.places_px = np.reshape(rows, (-1, 2)) if grid > 1 else self._size_px[None] / 2
        spacing_px = (self._size_px - 2 * self._margin_px) / max(grid - 1, 1)
        self._near_px = np.maximum(_COVERED_SPACINGS * spacing_px, self._margin_px / 4)
        self.covered = np.zeros(grid**2, bool)

    @property
    def is_covered(self) -> bool:
        return bool(self.covered.all())

    def cover(self, beads_px: np.ndarray) -> bool:
        """Count the beads as scanned there. True if that covers a new place."""
        inside = np.minimum(beads_px, self._size_px - beads_px) >= 0.8 * self._margin_px
        near = abs(self.places_px[:, None] - beads_px[inside.all(axis=1)]) <= self._near_px
        new = near.all(axis=2).any(axis=1) & ~self.covered
        self.covered |= new
        return bool(new.any())


def _isolated_beads_px(image: np.ndarray, pixel_nm: float, box: int) -> np.ndarray:
    """Rows of (x, y). The first is the one to follow: whole, and of typical brightness, so no clump."""
    beads = [bead for bead in find_beads(image, pixel_nm, box) if bead.neighbour_px >= _ISOLATED_BOXES * box]
    typical = beads[len(beads) // 2].brightness if beads else 0
    beads.sort(key=lambda bead: (bead.edge_px < _MARGIN_BOXES * box, abs(bead.brightness - typical)))
    return np.array([(bead.x_px, bead.y_px) for bead in beads], float).reshape(-1, 2)


def _check_scale(follower: BeadFollower, pixel_um: float) -> None:
    """The stage is a ruler for the pixel size, which nothing else at the rig measures."""
    found_um = 1 / np.sqrt(abs(np.linalg.det(follower.px_per_um)))
    if follower.has_travelled and abs(found_um / pixel_um - 1) > _SCALE_TOLERANCE:
        warn(
            "pixel-size",
            f"By the XY stage a pixel is {1e3 * found_um:.0f} nm, but the settings give {1e3 * pixel_um:.0f} "
            "nm. Check camera.pixel_size_um, hardware.binning and optics.magnification.",
        )
