"""One channel's calibration: find beads, retrieve the pupil, fit the bias, validate, judge."""

from dataclasses import dataclass, replace

import numpy as np

from tetrascope.calibration.beads.camera_estimate import CameraMaps, curve_after_fit
from tetrascope.calibration.beads.finding import Bead
from tetrascope.calibration.beads.scans import BeadScan, Plane
from tetrascope.calibration.beads.selection import Graded, admit_beads
from tetrascope.calibration.beads.survey import Survey, Surveyor
from tetrascope.calibration.channel import ChannelCalibration, Gallery
from tetrascope.calibration.findings import Finding
from tetrascope.calibration.retrieval.growth import Growth, Retrieval, refit, retrieve_paper, retrieve_theory
from tetrascope.calibration.retrieval.likelihood import Likelihood, Planes, correlation, misfit
from tetrascope.calibration.retrieval.parameters import PAPER_MODES, Model
from tetrascope.calibration.retrieval.wavefront import focus_offset_um, standard_errors
from tetrascope.calibration.validation import checks
from tetrascope.calibration.validation.bias import Bias
from tetrascope.calibration.validation.staircase import Drift, Staircase, localize_bead
from tetrascope.localization.frames import FrameFitter
from tetrascope.optics.imaging import Sensor, samples_for
from tetrascope.optics.masks import build_mask
from tetrascope.optics.microscope import Microscope
from tetrascope.optics.pupil import Pupil
from tetrascope.progress import Progress, silent
from tetrascope.psf.camera import CameraModel
from tetrascope.psf.spline import PsfSpline
from tetrascope.settings import Settings

MODELS = ("auto", "paper", "theory")
_FOCUS_MARGIN_UM = 0.5  # the pupil's sampling must also serve a scan that is off the focus


def nominal_pupil(settings: Settings, channel: str, mask_values: np.ndarray | None = None) -> Pupil:
    """The pupil as the settings alone give it, for a bead on the coverslip."""
    microscope, bead_um = Microscope.from_settings(settings, channel), 1e-3 * settings.optics.bead_diameter_nm
    mask = build_mask(settings.channels[channel].mask, microscope, mask_values)
    height_um = bead_um / 2 if microscope.sample_index != microscope.immersion_index else 0.0
    return Pupil(
        microscope, mask, blur_um2=bead_um**2 / 20, height_um=height_um
    )  # the variance of a sphere's shadow


@dataclass(frozen=True, eq=False)
class _BeadFitter:
    """A retrieved model made ready to fit frames, and its bias on the planes it was fitted to."""

    fitter: FrameFitter
    xy_nm: np.ndarray
    drift: Drift | None
    staircase: Staircase
    bias: Bias


@dataclass(frozen=True, eq=False)
class ChannelJob:
    settings: Settings
    name: str
    nominal: Pupil
    model_name: str = "auto"
    maps: CameraMaps = CameraMaps()  # noqa: RUF009  (frozen)
    bead_px: tuple[float, float] | None = None  # the user's choice, (x, y) in the channel's image
    progress: Progress = silent

    def run(self, scans: list[BeadScan]) -> ChannelCalibration:
        self._report("Finding beads", 0, 1)
        surveyor = Surveyor(scans, self.settings, self.nominal.microscope, self.maps)
        survey = surveyor.survey(self.bead_px)
        self._report("Finding beads", 1, 1)

        survey, tentative = self._retrieve(surveyor, survey)
        single = self._likelihood([survey.graded[0].bead])
        graded, first = survey.graded, survey.graded[0].bead
        beads, model, faults = admit_beads(single, tentative.model, graded, self.settings.analysis.max_beads)
        likelihood = self._likelihood(beads)
        final, fisher = refit(
            likelihood, replace(tentative, model=model), self.settings.analysis.max_iterations
        )
        self._report("Retrieving the pupil", 1, 1)

        self._report("Measuring bias and validating", 0, 2)
        localizer = self._localizer(first, first.scan.planes, final.model, survey.camera, single)
        self._report("Measuring bias and validating", 1, 2)
        staircase = self._validate(first, localizer, tentative.model, single)
        self._report("Measuring bias and validating", 2, 2)

        errors = standard_errors(likelihood, final.model, final.free, fisher)
        result = replace(self._result(single, final, errors, localizer, staircase), camera=survey.camera)
        result.details["beads"] = [
            _bead_summary(one.bead, own, beads) for one, own in zip(graded, faults, strict=True)
        ]
        result.details["middle_stage_um"] = first.scan.middle_stage_um
        return replace(
            result, findings=(*survey.findings, *self._judge(graded[0], single, final, localizer, result))
        )

    def retrieve_only(self, scan: BeadScan) -> tuple[Likelihood, Retrieval]:
        """The paper's model from every plane of the best bead, with no bias, validation or verdict."""
        survey = Surveyor([scan], self.settings, self.nominal.microscope, self.maps).survey(self.bead_px)
        single = self._likelihood([survey.graded[0].bead])
        return single, retrieve_paper(
            single, self.nominal, self._mask_kind, self.settings.analysis.max_iterations
        )

    @property
    def _mask_kind(self) -> str:
        return self.settings.channels[self.name].mask.kind

    def _report(self, step: str, done: int, total: int) -> None:
        self.progress(f"{step} ({self.name})" if len(self.settings.channels) > 1 else step, done, total)

    def _likelihood(self, beads: list[Bead]) -> Likelihood:
        planes, box = Planes.of_beads([bead.planes for bead in beads]), beads[0].planes.photons.shape[1]
        samples = samples_for(self.nominal, abs(beads[0].planes.z_um).max() + _FOCUS_MARGIN_UM, box)
        return Likelihood(planes, Sensor(box, 1e-3 * self.nominal.microscope.pixel_nm), samples)

    def _retrieve(self, surveyor: Surveyor, survey: Survey) -> tuple[Survey, Retrieval]:
        """Choose and fit the model on the first bead, with every fourth plane held out."""
        held, iterations = _held_out(survey.graded[0].bead.planes), self.settings.analysis.max_iterations
        method = retrieve_theory if self.model_name == "theory" else retrieve_paper
        self._report("Retrieving the pupil", 0, 1)
        found = method(
            self._likelihood([survey.graded[0].bead]).subset(~held), self.nominal, self._mask_kind, iterations
        )
        first_gain, survey = (
            survey.camera.typical().adu_per_photon,
            self._with_fitted_noise(surveyor, survey, found.model),
        )
        single = self._likelihood([survey.graded[0].bead])
        if (
            survey.camera.typical().adu_per_photon < first_gain / 2
        ):  # the fit stopped early, taking signal for noise
            found = refit(single.subset(~held), found, iterations)[0]
        if self.model_name != "auto":
            return survey, found
        growth = Growth(single.subset(~held), single.subset(held), found, iterations)
        found = growth.run(
            self._mask_kind, lambda done, total: self._report("Retrieving the pupil", done + 1, total + 2)
        )
        return self._with_fitted_noise(surveyor, survey, found.model), found

    def _with_fitted_noise(self, surveyor: Surveyor, survey: Survey, model: Model) -> Survey:
        """With one frame a plane, the noise shows properly only once a model of the bead is taken out."""
        bead = survey.graded[0].bead
        if len(bead.scan.planes[0].frames) > 1:
            return survey
        fits = self._likelihood([bead]).fits(model)
        return surveyor.revised(survey, curve_after_fit(bead.planes, fits, survey.camera.typical()))

    def _localizer(
        self, bead: Bead, planes: tuple[Plane, ...], model: Model, camera: CameraModel, single: Likelihood
    ) -> _BeadFitter:
        z_um = bead.scan.z_um
        spline = PsfSpline.from_pupil(model.pupil, (z_um.min(), z_um.max()), single.sensor.size)
        fitter = FrameFitter(spline, bead.scan.own(camera), misfit(single.fits(model)))
        xy_nm = (
            np.array([bead.candidate.x_px, bead.candidate.y_px]) * spline.pixel_nm + 1e3 * model.bead_xy_um[0]
        )
        drift = Drift.measure(bead.scan, fitter, xy_nm)
        staircase = localize_bead(bead.scan, planes, fitter, xy_nm).following(drift)
        return _BeadFitter(fitter, xy_nm, drift, staircase, staircase.fit_bias())

    def _validate(self, bead: Bead, final: _BeadFitter, tentative: Model, single: Likelihood) -> Staircase:
        """On the validation scan; without one, on the held-out planes with the model that never saw them."""
        judged, planes = final, bead.scan.validation
        if not planes:
            held = _held_out(bead.planes)
            fitted, planes = (
                tuple(p for p, out in zip(bead.scan.planes, held, strict=True) if out == side)
                for side in (False, True)
            )
            judged = self._localizer(bead, fitted, tentative, final.fitter.camera, single)
        return (
            localize_bead(bead.scan, planes, judged.fitter, judged.xy_nm)
            .following(judged.drift)
            .corrected(judged.bias)
        )

    def _result(
        self, single: Likelihood, final: Retrieval, errors: dict, localizer: _BeadFitter, staircase: Staircase
    ) -> ChannelCalibration:
        fitter, own = localizer.fitter, localizer.staircase
        details = {
            "model": self.model_name,
            "model_steps": [
                {"step": name, "held_out_gain": gain, "kept": kept} for name, gain, kept in final.steps
            ],
            "image_correlation": correlation(single.fits(final.model)),
            "bead_xy_nm": localizer.xy_nm.tolist(),
            "shear_nm_per_um": (1e3 * final.model.shear).tolist(),
            "drift_xyz_nm": localizer.drift and localizer.drift.over_scan_nm.tolist(),
            "validation": staircase.figures(),
        }
        return ChannelCalibration(
            pupil=final.model.pupil,
            spline=fitter.spline,
            bias=localizer.bias,
            camera=fitter.camera,
            misfit=fitter.misfit,
            zernike_error_rad=errors.get("zernike_rad", np.zeros(PAPER_MODES)),
            mask_shift_error=errors.get("mask_shift", np.zeros(2)),
            findings=(),
            details=details,
            gallery=_gallery(single, final.model, self.nominal),
            staircase=staircase,
            bias_points_nm=np.column_stack([own.by_plane(own.true_nm[:, 2]), own.by_plane(own.errors_nm)]),
        )

    def _judge(
        self,
        first: Graded,
        single: Likelihood,
        final: Retrieval,
        localizer: _BeadFitter,
        result: ChannelCalibration,
    ) -> list[Finding]:
        figures, has_mask = result.details["validation"], self._mask_kind != "none"
        z_bias_nm = float(result.bias.at(1e3 * single.planes.z_um)[:, 2].std())
        return [
            *checks.bead_quality(first),
            *checks.stage_motion(first.bead.scan, single.planes),
            *checks.stability(localizer.drift),
            *checks.mask_presence(single, self.nominal, self._mask_kind, final.model),
            *checks.brightness(result.zernike_error_rad, figures, result.misfit),
            *checks.scan_range(single.planes.z_um, self.nominal, result.pupil),
            *checks.physical_plausibility(final.model, self._mask_kind),
            *checks.fit_quality(final, result.misfit, self.model_name),
            *checks.depth_encoding(result.spline, figures, has_mask),
            *checks.held_out_errors(figures, z_bias_nm, has_mask),
        ]


def _held_out(planes: Planes) -> np.ndarray:
    """Every fourth plane, never an end plane."""
    index = np.arange(len(planes))
    return (index % 4 == 2) & (index < len(planes) - 1)


def _gallery(single: Likelihood, model: Model, nominal: Pupil) -> Gallery:
    found = model.pupil
    theory = replace(
        nominal, mask=found.mask, mask_rotation_rad=found.mask_rotation_rad, focus_um=-focus_offset_um(found)
    )
    planes = single.planes
    images = [
        np.reshape([fit.mean for fit in single.fits(one)], planes.photons.shape)
        for one in (model, replace(model, pupil=theory))
    ]
    measured = np.where(planes.weight > 0, planes.photons, np.nan)
    return Gallery(planes.z_um, *((stack - planes.floor).astype(np.float32) for stack in (measured, *images)))


def _bead_summary(bead: Bead, faults: tuple[str, ...], used: list[Bead]) -> dict:
    return {
        "x_px": bead.candidate.x_px,
        "y_px": bead.candidate.y_px,
        "used": bead in used,
        "faults": list(faults),
    }
