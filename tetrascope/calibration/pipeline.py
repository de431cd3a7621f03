"""One channel's calibration: find beads, retrieve the pupil, fit the bias, validate, judge."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import compress

import numpy as np

from tetrascope.calibration.beads.camera_estimate import CameraMaps, curve_after_fit
from tetrascope.calibration.beads.finding import Bead
from tetrascope.calibration.beads.scans import BeadScan
from tetrascope.calibration.beads.selection import NOT_A_BEAD, Graded, central_first, usable
from tetrascope.calibration.beads.survey import Survey, Surveyor
from tetrascope.calibration.channel import ChannelCalibration, Gallery
from tetrascope.calibration.findings import Finding
from tetrascope.calibration.joint import JointFit
from tetrascope.calibration.retrieval.bad_planes import bad_planes
from tetrascope.calibration.retrieval.growth import Growth, Retrieval, refit, retrieve_paper, retrieve_theory
from tetrascope.calibration.retrieval.likelihood import Likelihood, correlation
from tetrascope.calibration.retrieval.parameters import PAPER_MODES, Model
from tetrascope.calibration.retrieval.wavefront import focus_offset_um
from tetrascope.calibration.validation import checks, depth_checks, field_checks, stage_checks
from tetrascope.calibration.validation.first_bead import BeadFitter
from tetrascope.calibration.validation.held_out import HeldOut
from tetrascope.calibration.validation.staircase import Staircase
from tetrascope.optics.imaging import Sensor, samples_for
from tetrascope.optics.masks import build_mask
from tetrascope.optics.microscope import Microscope
from tetrascope.optics.pupil import Pupil
from tetrascope.progress import Progress, silent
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
class ChannelJob:
    settings: Settings
    name: str
    nominal: Pupil
    model_name: str = "auto"
    maps: CameraMaps = CameraMaps()  # noqa: RUF009  (frozen)
    bead_px: tuple[float, float] | None = None  # the user's choice, (x, y) in the channel's image
    progress: Progress = silent

    def run(self, scans: list[BeadScan]) -> ChannelCalibration:
        surveyor, survey, start, findings = self._begin(scans)
        survey, tentative, joint = self._fit(surveyor, survey, start)

        self._report("Measuring bias and validating", 0, 2)
        first, model = survey.graded[0].bead, joint.first.model
        single = self._likelihood(first)
        holds_depth = not depth_checks.says_little_of_z(single, model.pupil)
        localizer = BeadFitter.of(first, single, model, survey.camera, holds_depth)
        held_out = joint.held_out(localizer, survey.camera)
        self._report("Measuring bias and validating", 1, 2)
        if first.scan.validation:
            staircase = localizer.validated(first.scan.validation, held_out.bias())
        else:
            staircase = _on_held_out_planes(
                BeadFitter.of(first, single, tentative.model, survey.camera, holds_depth)
            )
        self._report("Measuring bias and validating", 2, 2)

        result = self._result(single, joint, localizer, staircase, held_out, survey)
        findings += self._judge(survey.graded[0], single, joint.first, localizer, result)
        findings += self._judge_field(joint, result, scans)
        return replace(result, findings=(*survey.findings, *findings))

    def _begin(self, scans: list[BeadScan]) -> tuple[Surveyor, Survey, Retrieval, list[Finding]]:
        """The beads and a first model; once more without any planes that this shows to be bad."""
        findings: list[Finding] = []
        while True:
            self._report("Finding beads", 0, 1)
            surveyor = Surveyor(scans, self.settings, self.nominal.microscope, self.maps)
            survey = surveyor.survey(self.bead_px)
            if self.bead_px is None:
                survey = replace(survey, graded=central_first(survey.graded, self._most_beads))
            self._report("Finding beads", 1, 1)
            first = survey.graded[0].bead
            start = self._first_model(first)
            if findings or not (bad := bad_planes(self._likelihood(first), start.model)):
                return surveyor, survey, start, findings
            findings = [stage_checks.left_out(plane, first) for plane in bad]
            bad_um = [plane.z_um for plane in bad]
            scans = [scan.without(bad_um) if scan.read is first.scan.read else scan for scan in scans]

    @property
    def _most_beads(self) -> int:
        """The theoretical model has nothing that more beads could improve."""
        return 1 if self.model_name == "theory" else self.settings.analysis.max_beads

    def _fit(
        self, surveyor: Surveyor, survey: Survey, start: Retrieval
    ) -> tuple[Survey, Retrieval, JointFit]:
        """The first bead without its held-out planes, then all planes of all beads."""
        while True:
            survey, tentative = self._grow(surveyor, survey, start)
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
            start = self._first_model(others[0].bead)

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

    def _first_model(self, bead: Bead) -> Retrieval:
        self._report("Retrieving the pupil", 0, 1)
        method = retrieve_theory if self.model_name == "theory" else retrieve_paper
        fitted = self._likelihood(bead).subset(~_held_out(len(bead.planes)))
        return method(fitted, self.nominal, self._mask_kind, self.settings.analysis.max_iterations)

    def _grow(self, surveyor: Surveyor, survey: Survey, found: Retrieval) -> tuple[Survey, Retrieval]:
        """Choose and fit the model on the first bead, with some planes held out."""
        held, iterations = _held_out(len(survey.graded[0].bead.planes)), self.settings.analysis.max_iterations
        first_gain = survey.camera.typical().adu_per_photon
        survey = self._with_fitted_noise(surveyor, survey, found.model)
        single = self._likelihood(survey.graded[0].bead)
        if survey.camera.typical().adu_per_photon < first_gain / 2:  # the fit took signal for noise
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

    def _result(
        self,
        single: Likelihood,
        joint: JointFit,
        localizer: BeadFitter,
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
            bias=held_out.bias(),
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
        localizer: BeadFitter,
        result: ChannelCalibration,
    ) -> list[Finding]:
        figures, has_mask = result.details["validation"], self._mask_kind != "none"
        z_bias_nm = float(result.bias.at(1e3 * single.planes.z_um)[:, 2].std())
        holds_depth = localizer.holds_depth
        z_bound_nm = figures.get("crlb_xyz_nm", [0, 0, 0])[2] * holds_depth
        return [
            *checks.bead_quality(first),
            *stage_checks.stage_position(first.bead.scan),
            *stage_checks.stage_motion(single, final.model),
            *checks.stability(localizer.drift),
            *checks.mask_presence(single, self.nominal, self._mask_kind, final.model),
            *checks.brightness(result.zernike_error_rad, z_bound_nm, result.misfit),
            *checks.scan_range(single.planes.z_um, self.nominal, result.pupil),
            *checks.physical_plausibility(final.model, self._mask_kind),
            *checks.fit_quality(final, result.misfit, self.model_name),
            *(
                depth_checks.ambiguity(result.spline, figures)
                if holds_depth
                else depth_checks.little_depth(figures)
            ),
            *checks.held_out_errors(figures, has_mask, holds_depth),
            *checks.z_bias(z_bias_nm, has_mask),
        ]

    def _judge_field(
        self, joint: JointFit, result: ChannelCalibration, scans: list[BeadScan]
    ) -> list[Finding]:
        left_out, has_mask = result.details["held_out_beads"] or {}, self._mask_kind != "none"
        return [
            *(stage_checks.left_out(*pair) for pair in joint.bad_planes),
            *(checks.held_out_errors(left_out, has_mask, result.staircase.holds_depth) if left_out else []),
            *(field_checks.variation(joint.field, self.model_name, joint.is_placed) if joint.field else []),
            *field_checks.coverage(result.coverage, scans),
            *field_checks.evidence(result.details["validation"]["frames"] + left_out.get("frames", 0)),
        ]


def _held_out(count: int) -> np.ndarray:
    """Every fourth plane, or every third of a short scan; never an end plane."""
    index, period = np.arange(count), 4 if count >= _LONG_SCAN_PLANES else 3
    return (index % period == period - 2) & (index < count - 1)


def _on_held_out_planes(tentative: BeadFitter) -> Staircase:
    """With a model and a bias that never saw them."""
    planes = tentative.bead.scan.planes
    is_held = _held_out(len(planes))
    bias = HeldOut(tentative.staircase(tuple(compress(planes, ~is_held)))).bias()
    return tentative.validated(tuple(compress(planes, is_held)), bias)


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
