"""One channel's calibration: find beads, retrieve the pupil, fit the bias, validate, judge."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from tetrascope.calibration.beads.camera_estimate import CameraMaps, curve_after_fit
from tetrascope.calibration.beads.finding import Bead
from tetrascope.calibration.beads.scans import BeadScan, Plane
from tetrascope.calibration.beads.selection import NOT_A_BEAD, Graded, central_first, usable
from tetrascope.calibration.beads.survey import Survey, Surveyor
from tetrascope.calibration.channel import ChannelCalibration, Gallery
from tetrascope.calibration.findings import Finding
from tetrascope.calibration.joint import JointFit
from tetrascope.calibration.retrieval.growth import Growth, Retrieval, refit, retrieve_paper, retrieve_theory
from tetrascope.calibration.retrieval.likelihood import Likelihood, Planes, correlation, misfit
from tetrascope.calibration.retrieval.parameters import PAPER_MODES, Model
from tetrascope.calibration.retrieval.wavefront import focus_offset_um
from tetrascope.calibration.validation import checks, field_checks
from tetrascope.calibration.validation.bias import Bias
from tetrascope.calibration.validation.held_out import HeldOut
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
_LONG_SCAN_PLANES = 20  # a quarter of so many is enough to validate on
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
        if self.bead_px is None:
            survey = replace(survey, graded=central_first(survey.graded, self._most_beads))
        self._report("Finding beads", 1, 1)
        survey, tentative, joint = self._fit(surveyor, survey)

        self._report("Measuring bias and validating", 0, 2)
        first = survey.graded[0].bead
        single = self._likelihood(first)
        localizer = self._localizer(first, first.scan.planes, joint.first.model, survey.camera, single)
        held_out = joint.held_out(localizer.staircase, localizer.fitter, survey.camera, localizer.drift)
        localizer = replace(localizer, bias=held_out.bias())
        self._report("Measuring bias and validating", 1, 2)
        staircase = self._validate(first, localizer, tentative.model, single, survey.camera)
        self._report("Measuring bias and validating", 2, 2)

        result = self._result(single, joint, localizer, staircase, held_out, survey)
        findings = self._judge(survey.graded[0], single, joint.first, localizer, result)
        return replace(
            result, findings=(*survey.findings, *findings, *self._judge_field(joint, result, scans))
        )

    @property
    def _most_beads(self) -> int:
        """The theoretical model has nothing that more beads could improve."""
        return 1 if self.model_name == "theory" else self.settings.analysis.max_beads

    def _fit(self, surveyor: Surveyor, survey: Survey) -> tuple[Survey, Retrieval, JointFit]:
        """The first bead without its held-out planes, then all planes of all beads."""
        while True:
            survey, tentative = self._retrieve(surveyor, survey)
            beads = [one.bead for one in usable(survey.graded, self._most_beads)]
            joint = JointFit.of(
                beads,
                [self._likelihood(bead) for bead in beads],
                tentative,
                self.settings.analysis.max_iterations,
                self.model_name == "auto",
                partial(self._report, "Fitting all beads"),
            )
            if beads[0] not in joint.faults:
                return survey, tentative, joint
            rejected = Graded(beads[0], (NOT_A_BEAD,))  # it seemed the best, and the others show otherwise
            others = sorted(
                survey.graded[1:], key=lambda one: one.bead not in beads or one.bead in joint.faults
            )
            survey = replace(survey, graded=[*others, rejected])

    def retrieve_only(self, scan: BeadScan) -> tuple[Likelihood, Retrieval]:
        """The paper's model from every plane of the best bead, with no bias, validation or verdict."""
        survey = Surveyor([scan], self.settings, self.nominal.microscope, self.maps).survey(self.bead_px)
        single = self._likelihood(survey.graded[0].bead)
        return single, retrieve_paper(
            single, self.nominal, self._mask_kind, self.settings.analysis.max_iterations
        )

    @property
    def _mask_kind(self) -> str:
        return self.settings.channels[self.name].mask.kind

    def _report(self, step: str, done: int, total: int) -> None:
        self.progress(f"{step} ({self.name})" if len(self.settings.channels) > 1 else step, done, total)

    def _likelihood(self, bead: Bead) -> Likelihood:
        planes, box = bead.planes, bead.planes.photons.shape[1]
        samples = samples_for(self.nominal, abs(planes.z_um).max() + _FOCUS_MARGIN_UM, box)
        return Likelihood(planes, Sensor(box, 1e-3 * self.nominal.microscope.pixel_nm), samples)

    def _retrieve(self, surveyor: Surveyor, survey: Survey) -> tuple[Survey, Retrieval]:
        """Choose and fit the model on the first bead, with some planes held out."""
        held, iterations = _held_out(survey.graded[0].bead.planes), self.settings.analysis.max_iterations
        method = retrieve_theory if self.model_name == "theory" else retrieve_paper
        self._report("Retrieving the pupil", 0, 1)
        found = method(
            self._likelihood(survey.graded[0].bead).subset(~held), self.nominal, self._mask_kind, iterations
        )
        first_gain, survey = (
            survey.camera.typical().adu_per_photon,
            self._with_fitted_noise(surveyor, survey, found.model),
        )
        single = self._likelihood(survey.graded[0].bead)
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
        fits = self._likelihood(bead).fits(model)
        return surveyor.revised(survey, curve_after_fit(bead.planes, fits, survey.camera.typical()))

    def _localizer(
        self, bead: Bead, planes: tuple[Plane, ...], model: Model, camera: CameraModel, single: Likelihood
    ) -> _BeadFitter:
        z_um = bead.scan.z_um
        spline = PsfSpline.from_pupil(model.pupil, (z_um.min(), z_um.max()), single.sensor.size)
        fitter = FrameFitter(spline, bead.scan.own(camera), misfit(single.fits(model)))
        xy_nm = bead.candidate.xy_px * spline.pixel_nm + 1e3 * model.bead_xy_um
        drift = Drift.measure(bead.scan, fitter, xy_nm)
        staircase = localize_bead(bead.scan, planes, fitter, xy_nm).following(drift)
        return _BeadFitter(fitter, xy_nm, drift, staircase, staircase.fit_bias())

    def _validate(
        self, bead: Bead, final: _BeadFitter, tentative: Model, single: Likelihood, camera: CameraModel
    ) -> Staircase:
        """On the validation scan; without one, on the held-out planes with the model that never saw them."""
        judged, planes = final, bead.scan.validation
        if not planes:
            held = _held_out(bead.planes)
            fitted, planes = (
                tuple(p for p, out in zip(bead.scan.planes, held, strict=True) if out == side)
                for side in (False, True)
            )
            judged = self._localizer(bead, fitted, tentative, camera, single)
        return (
            localize_bead(bead.scan, planes, judged.fitter, judged.xy_nm)
            .following(judged.drift)
            .corrected(judged.bias)
        )

    def _result(
        self,
        single: Likelihood,
        joint: JointFit,
        localizer: _BeadFitter,
        staircase: Staircase,
        held_out: HeldOut,
        survey: Survey,
    ) -> ChannelCalibration:
        fitter, final, errors = localizer.fitter, joint.first, joint.standard_errors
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
            "middle_stage_um": joint.beads[0].scan.middle_stage_um,
        } | joint.details(survey.graded, held_out)
        return ChannelCalibration(
            pupil=final.model.pupil,
            spline=fitter.spline,
            bias=localizer.bias,
            camera=survey.camera,
            misfit=max(fitter.misfit, joint.misfit),
            zernike_error_rad=errors.get("zernike_rad", np.zeros(PAPER_MODES)),
            mask_shift_error=errors.get("mask_shift", np.zeros(2)),
            findings=(),
            details=details,
            gallery=_gallery(single, final.model, self.nominal),
            staircase=staircase,
            bias_points_nm=held_out.bias_points_nm(),
            field=joint.variation,
            beads_px=joint.places_px,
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
            *checks.held_out_errors(figures, has_mask),
            *checks.z_bias(z_bias_nm, has_mask),
        ]

    def _judge_field(
        self, joint: JointFit, result: ChannelCalibration, scans: list[BeadScan]
    ) -> list[Finding]:
        left_out = result.details["held_out_beads"] or {}
        return [
            *(checks.held_out_errors(left_out, self._mask_kind != "none") if left_out else []),
            *(field_checks.variation(joint.field, self.model_name, joint.is_placed) if joint.field else []),
            *field_checks.coverage(result.coverage, scans),
            *field_checks.evidence(result.details["validation"]["frames"] + left_out.get("frames", 0)),
        ]


def _held_out(planes: Planes) -> np.ndarray:
    """Every fourth plane, or every third of a short scan; never an end plane."""
    index, period = np.arange(len(planes)), 4 if len(planes) >= _LONG_SCAN_PLANES else 3
    return (index % period == period - 2) & (index < len(planes) - 1)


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
