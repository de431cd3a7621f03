"""All of a channel's beads as one result: the pupil, how it varies, and what each bead says of it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from tetrascope.calibration.beads.finding import Bead
from tetrascope.calibration.beads.selection import SPARE, Graded
from tetrascope.calibration.field.curvature import with_curvature
from tetrascope.calibration.field.fitting import FieldFit, fit_field
from tetrascope.calibration.retrieval.bad_planes import BadPlane
from tetrascope.calibration.retrieval.growth import Retrieval, refit
from tetrascope.calibration.retrieval.likelihood import Likelihood
from tetrascope.calibration.retrieval.wavefront import standard_errors
from tetrascope.calibration.validation.first_bead import BeadFitter
from tetrascope.calibration.validation.held_out import HeldOut, localize_left_out, pooled
from tetrascope.optics.field import FieldVariation
from tetrascope.parallel import thread_map
from tetrascope.psf.camera import CameraModel


@dataclass(frozen=True, eq=False)
class JointFit:
    beads: list[Bead]  # that were tried
    first: Retrieval  # the pupil at the first bead
    standard_errors: dict[str, np.ndarray]  # of that
    field: FieldFit | None = None  # if several were
    variation: FieldVariation | None = None

    @classmethod
    def of(
        cls,
        beads: list[Bead],
        likelihoods: list[Likelihood],
        tentative: Retrieval,
        iterations: int,
        may_vary: bool,
        progress: Callable[[int, int], None],
    ) -> "JointFit":
        first, fisher = refit(likelihoods[0], tentative, iterations)
        alone = cls(beads, first, standard_errors(likelihoods[0], first.model, first.free, fisher))
        if len(beads) == 1:
            return alone
        places_px = np.array([bead.place_px for bead in beads], float) * alone.is_placed
        field = fit_field(likelihoods, places_px, first, may_vary, progress)
        progress(1, 1)
        if 0 in field.faults or len(field.fitted) == 1:
            return replace(alone, field=field)
        variation, used = field.variation, list(field.fitted)
        if may_vary:
            z_um = np.array([model.pupil.focus_um for model in field.fitted.values()])
            variation = with_curvature(
                variation, places_px[used], z_um, np.array([id(beads[k].scan) for k in used])
            )
        errors = _joint_errors(alone.standard_errors, field)
        return cls(beads, replace(first, model=field.fitted[0]), errors, field, variation)

    @property
    def faults(self) -> dict[Bead, str]:
        return {self.beads[k]: fault for k, fault in self.field.faults.items()} if self.field else {}

    @property
    def used(self) -> list[Bead]:
        return [bead for bead in self.beads if bead not in self.faults]

    @property
    def is_placed(self) -> bool:
        return all(bead.scan.is_placed for bead in self.beads)

    @property
    def places_px(self) -> np.ndarray:
        """Of the beads used; none if they are not known."""
        return np.array([bead.place_px for bead in self.used if self.is_placed], float).reshape(-1, 2)

    @property
    def misfit(self) -> float:
        return self.field.misfit if self.field and len(self.used) > 1 else 0.0

    @property
    def bad_planes(self) -> list[tuple[BadPlane, Bead]]:
        found = self.field.bad_planes.items() if self.field else ()
        return [(plane, self.beads[number]) for number, planes in found for plane in planes]

    def _with_sound_planes(self, number: int) -> Bead:
        bead = self.beads[number]
        bad_um = [plane.z_um for plane, owner in self.bad_planes if owner is bead]
        return replace(bead, scan=bead.scan.without(bad_um)) if bad_um else bead

    def held_out(self, first: BeadFitter, camera: CameraModel) -> HeldOut:
        """The first bead chose the model, so it cannot be left out."""
        models = {k: model for k, model in self.field.left_out.items() if k} if self.field else {}
        others = thread_map(
            lambda k: localize_left_out(
                self._with_sound_planes(k), models[k], self.first.model, first, camera
            ),
            models,
        )
        return HeldOut(first.staircase(first.bead.scan.planes), dict(zip(models, others, strict=True)))

    def _faults_of(self, one: Graded) -> list[str]:
        if one.bead in self.beads[1:]:  # the fit has the last word
            return [self.faults[one.bead]] if one.bead in self.faults else []
        return list(one.faults) or [SPARE] * (one.bead not in self.beads)

    def details(self, graded: list[Graded], held_out: HeldOut) -> dict:
        """For summary.json."""
        figures = {self.beads[number]: own for number, own in held_out.figures().items()}
        beads = [
            {
                "x_px": int(one.bead.place_px[0]),
                "y_px": int(one.bead.place_px[1]),
                "used": one.bead in self.used,
                "faults": self._faults_of(one),
                "held_out_error_xyz_nm": figures.get(one.bead, {}).get("rms_error_xyz_nm"),
            }
            for one in graded
        ]
        varying = list(self.field.groups) if self.field and self.field.variation else []
        is_curved = self.variation is not None and "focus_um" in self.variation.coefficients
        return {
            "beads": beads,
            "held_out_beads": pooled(list(figures.values())) if figures else None,
            "field_terms": varying + ["field curvature"] * is_curved,
        }


def _joint_errors(alone: dict[str, np.ndarray], field: FieldFit) -> dict[str, np.ndarray]:
    """The first bead's, less what the others add; or the jackknife's, if the beads disagree more."""
    errors = {}
    for name, own in alone.items():
        replicates = np.array([model.get(name).ravel()[: len(own)] for model in field.replicates])
        jackknife = replicates.std(axis=0) * np.sqrt(len(replicates) - 1)
        errors[name] = np.maximum(own * np.sqrt(field.information_share), jackknife)
    return errors
