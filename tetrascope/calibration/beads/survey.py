"""The first look at a channel's scans: the camera's noise, and the beads in order of merit."""

from dataclasses import dataclass, replace

import numpy as np

from tetrascope.calibration.beads.camera_estimate import CameraMaps, estimate_camera
from tetrascope.calibration.beads.finding import Bead, Candidate, box_px, cut_out, find_beads, projection
from tetrascope.calibration.beads.scans import BeadScan
from tetrascope.calibration.beads.selection import Graded, grade_beads
from tetrascope.calibration.findings import Finding
from tetrascope.errors import CalibrationError
from tetrascope.optics.microscope import Microscope
from tetrascope.psf.camera import CameraModel
from tetrascope.psf.noise import NoiseCurve
from tetrascope.settings import Settings

MAX_PLANES = 81  # finer scans are thinned: more planes add time but no knowledge of the pupil


@dataclass(frozen=True, eq=False)
class Survey:
    camera: CameraModel
    graded: list[Graded]  # best first
    findings: list[Finding]


class Surveyor:
    def __init__(
        self, scans: list[BeadScan], settings: Settings, microscope: Microscope, maps: CameraMaps
    ) -> None:
        span_um = max(np.ptp(scan.z_um) for scan in scans)
        _require_depth(microscope, span_um)
        self._settings, self._maps, self._box = settings, maps, box_px(microscope, span_um)
        self._spike_ratio = microscope.spike_ratio
        thinned = [scan.thinned(MAX_PLANES) for scan in scans]
        found = [(scan, find_beads(projection(scan), microscope.pixel_nm, self._box)) for scan in thinned]
        self._found: list[tuple[BeadScan, list[Candidate]]] = [pair for pair in found if pair[1]]
        self._empty = len(scans) - len(self._found)
        if not self._found:
            raise CalibrationError(
                f"No bead was found at {microscope.wavelength_nm:g} nm: the field is empty, or the beads "
                "are too dim. "
                "Check the focus, the shutter and the light, and that a bead is in view."
            )

    def survey(self, chosen_px: tuple[float, float] | None) -> Survey:
        camera, findings = self._camera(None)
        wanted = self._settings.analysis.max_beads
        by_scan = [grade_beads(*pair, camera, self._box, wanted, chosen_px) for pair in self._found]
        turns = sorted(
            (bool(one.faults), rank, i) for i, own in enumerate(by_scan) for rank, one in enumerate(own)
        )
        return Survey(camera, [by_scan[i][rank] for _, rank, i in turns], findings)  # the scans take turns

    def revised(self, survey: Survey, curve: NoiseCurve | None) -> Survey:
        """The same beads, in the photons of a better-known camera."""
        camera, findings = self._camera(curve)
        fresh: dict[Bead, Bead] = {}
        for scan, candidates in self._found:
            own = [one.bead for one in survey.graded if one.bead.scan is scan]
            fresh.update(
                zip(
                    own,
                    cut_out(scan, [bead.candidate for bead in own], candidates, camera, self._box),
                    strict=True,
                )
            )
        return Survey(camera, [replace(one, bead=fresh[one.bead]) for one in survey.graded], findings)

    def _camera(self, curve: NoiseCurve | None) -> tuple[CameraModel, list[Finding]]:
        scan, (brightest, *_) = self._found[0]
        camera, findings = estimate_camera(
            scan, self._settings.camera, self._maps, (brightest.y_px, brightest.x_px), curve
        )
        if self._empty:
            findings.append(
                Finding.warn(
                    "no-bead", f"No bead was found in {self._empty} of the scans.", "They were left out."
                )
            )
        return replace(camera, spike_ratio=self._spike_ratio), findings


def _require_depth(microscope: Microscope, span_um: float) -> None:
    cosine = np.sqrt(1 - (microscope.propagating_na / microscope.immersion_index) ** 2)
    depth_um = 0.5e-3 * microscope.wavelength_nm / (microscope.immersion_index * (1 - cosine))
    if span_um < depth_um:
        raise CalibrationError(
            f"The scan's range is too short: {1e3 * span_um:.0f} nm, less than the depth of focus "
            f"({1e3 * depth_um:.0f} nm). Scan the PSF's whole range, and check that z is given in µm."
        )
