"""The measurements behind the paper's Figs. 2 to 4, and one with physics that its model lacks."""

import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from useq import MDASequence

from tetrascope.calibration.channel import ChannelCalibration
from tetrascope.calibration.retrieval.wavefront import zernikes_rad
from tetrascope.controller import Controller
from tetrascope.io.calibration_folder import SCAN
from tetrascope.optics.crlb import crlb_nm
from tetrascope.optics.imaging import Imager, Sensor, samples_for
from tetrascope.optics.pupil import Pupil
from tetrascope.optics.zernike import FIRST_MODE, peak_to_valley
from tetrascope.progress import Progress
from tetrascope.roi import Roi
from tetrascope.settings import Region, Settings
from tetrascope.simulation import BACKGROUND_PHOTONS, BEAD_PHOTONS, FRAME_S
from tetrascope.workflows.calibrating import calibrate, channel_jobs, seen_by
from tetrascope.workflows.stacks import bead_scan

PHOTONS, BACKGROUND = BEAD_PHOTONS, BACKGROUND_PHOTONS
FIG4_PHOTONS = {"red": 46_000, "green": 54_000}
FOCUS_SCATTER_UM = 0.04  # of focusing by hand: it gives about the spread of defocus in the paper's Fig. 4
BAND_NM, HIGHER_ORDERS_RAD = 60, 0.15
_FIELD_PX = 88  # holds the 6 µm tetrapod's image at the ends of its range
_LAST_PAPER_NOLL, _LAST_HIGHER_NOLL = 15, 36
_OFF_CENTRE_UM = (0.03, -0.04, 0)  # a bead exactly on the pixel grid would be an easy case
_PLACEMENT_UM = 0.1  # about a pixel, so that beads fall anywhere within one
_EMCCD_EXCESS_NOISE = 2
_OWN_ABERRATION_SHARE = 0.2  # small: it arises only after the channels split


@dataclass(frozen=True, eq=False)
class Staircases:
    """One scan, analysed with several models."""

    models: dict[str, ChannelCalibration]
    verdicts: dict[str, str]
    z_um: np.ndarray
    crlb_nm: np.ndarray  # `[z, axis]`, of the true PSF


def _one_bead_rig(settings: Settings, channels: int) -> Settings:
    """A field just large enough for one bead in each channel, focused by hand as in the paper."""
    chosen = {
        name: channel.model_copy(
            update={"region": Region(x_px=i * _FIELD_PX, y_px=0, width_px=_FIELD_PX, height_px=_FIELD_PX)}
        )
        for i, (name, channel) in enumerate(list(settings.channels.items())[:channels])
    }
    return settings.model_copy(
        update={
            "channels": chosen,
            "scan": settings.scan.model_copy(update={"autofocus": False, "auto_exposure": False}),
        }
    )


def _show_bead(scope: Controller, photons: float, offset_um: np.ndarray) -> None:
    assert scope.simulation
    bead = np.append(np.append(scope.simulation.field_um / 2, 0) + offset_um, photons / FRAME_S)
    scope.simulation.background_photons = BACKGROUND
    scope.simulation.show(lambda time_s: bead)


def with_more_physics(pupil: Pupil, rng: np.random.Generator) -> Pupil:
    """Vectorial light, a broad band, and Noll 16 to 36."""
    higher = rng.normal(size=_LAST_HIGHER_NOLL - _LAST_PAPER_NOLL)
    zernike_rad = np.append(pupil.zernike_rad, HIGHER_ORDERS_RAD * higher / np.linalg.norm(higher))
    return replace(
        pupil,
        vectorial=True,
        microscope=replace(pupil.microscope, bandwidth_nm=BAND_NM),
        zernike_rad=zernike_rad,
    )


def staircases(
    settings: Settings, seed: int, models: tuple[str, str], more_physics: bool, progress: Progress
) -> Staircases:
    """The paper's two scans of one bead. Neither model is told of the added physics."""
    settings = _one_bead_rig(settings, 1)
    (name,) = settings.channels
    with tempfile.TemporaryDirectory() as folder, Controller.simulated(settings, seed=seed) as scope:
        assert scope.simulation
        truth = scope.simulation.pupils[name]
        truth = scope.simulation.pupils[name] = (
            with_more_physics(truth, np.random.default_rng(seed)) if more_physics else truth
        )
        _show_bead(scope, PHOTONS, np.array(_OFF_CENTRE_UM))
        first = scope.calibrate(folder, model=models[0], progress=progress)
        results = {
            models[0]: first,
            models[1]: calibrate(Path(folder, SCAN), model=models[1], progress=progress),
        }
    z_um, width_px = np.sort(settings.scan.validation_planes_um), first.channels[name].spline.width_px
    imager = Imager(
        truth, Sensor(width_px, 1e-3 * settings.pixel_nm), samples_for(truth, abs(z_um).max(), width_px)
    )
    return Staircases(
        {model: result.channels[name] for model, result in results.items()},
        {model: result.verdict for model, result in results.items()},
        z_um,
        crlb_nm(imager, z_um, PHOTONS, BACKGROUND, _EMCCD_EXCESS_NOISE),
    )


@dataclass(frozen=True, eq=False)
class BeadRetrievals:
    """For each channel, peak-to-valley coefficients from Noll 4."""

    found_rad: dict[str, np.ndarray]  # `[bead, mode]`
    true_rad: dict[str, np.ndarray]


def bead_retrievals(settings: Settings, seed: int, beads: int, progress: Progress) -> BeadRetrievals:
    """A scan of each bead, a little out of focus, retrieved with the paper's model in each channel."""
    settings, rng = _one_bead_rig(settings, 2), np.random.default_rng([seed, 4])
    scan, found = settings.scan, {name: list[np.ndarray]() for name in settings.channels}
    plan = {
        "z_plan": {"relative": scan.planes_um},
        "time_plan": {"interval": 0, "loops": scan.frames_per_step},
    }
    sequence = MDASequence.model_validate(plan | {"axis_order": "zt"})
    with Controller.simulated(settings, seed=seed) as scope:
        truth = _share_aberrations(scope)
        for bead in range(beads):
            progress("Retrieving bead by bead", bead, beads)
            xy_um = rng.uniform(-_PLACEMENT_UM, _PLACEMENT_UM, 2)
            _show_bead(scope, 1, np.append(xy_um, rng.normal(0, FOCUS_SCATTER_UM)))
            frames = np.array([live.image for live in scope.stream(sequence)])
            stack = bead_scan(frames, settings.stage, scan.planes_um, scan.frames_per_step)
            roi = Roi(frames.shape[1:])
            for job in channel_jobs(settings, roi, "paper"):
                found[job.name].append(
                    zernikes_rad(
                        job.retrieve_only(seen_by(stack, settings.channels[job.name], roi, roi))[
                            1
                        ].model.pupil
                    )
                )
        progress("Retrieving bead by bead", beads, beads)
    to_peaks = np.array([peak_to_valley(noll) for noll in range(FIRST_MODE, _LAST_PAPER_NOLL + 1)])
    return BeadRetrievals(
        {name: np.array(rows) * to_peaks for name, rows in found.items()},
        {name: zernikes_rad(p) * to_peaks for name, p in truth.items()},
    )


def _share_aberrations(scope: Controller) -> dict[str, Pupil]:
    """As the paper found, most of the aberration arises before the channels split."""
    simulation = scope.simulation
    assert simulation
    (_, first), (name, second) = simulation.pupils.items()
    shared_rad = first.zernike_rad * first.microscope.wavelength_nm / second.microscope.wavelength_nm
    simulation.pupils[name] = replace(
        second, zernike_rad=shared_rad + _OWN_ABERRATION_SHARE * second.zernike_rad
    )
    simulation.transforms[name], simulation.brightness = np.eye(3, 4), dict(FIG4_PHOTONS)
    return simulation.pupils
