"""Calibrating from recorded scans."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from tetrascope.calibration.beads.scans import BeadScan
from tetrascope.calibration.pipeline import MODELS, ChannelJob, nominal_pupil
from tetrascope.calibration.record import PROVENANCE
from tetrascope.calibration.registration import register_channels
from tetrascope.errors import CalibrationError, InputError, warn
from tetrascope.io.maps import read_map
from tetrascope.localization.channels import channel_image, recropped
from tetrascope.optics.pupil import Pupil
from tetrascope.parallel import serial_blas
from tetrascope.progress import Progress, silent
from tetrascope.roi import OriginsLike, Roi, shift_px
from tetrascope.settings import Channel, Settings, validate_settings
from tetrascope.workflows import provenance
from tetrascope.workflows.calibration import Calibration
from tetrascope.workflows.camera_maps import read_camera_maps
from tetrascope.workflows.colours import COLOUR_NAMES, check_side_by_side
from tetrascope.workflows.inputs import Frames, MovieLike, as_movies, metadata_of, name_of, rois_of
from tetrascope.workflows.movie_axes import SortedMovie, sort_movie
from tetrascope.workflows.movie_view import MovieView
from tetrascope.workflows.saving import claim_folder, save_failure
from tetrascope.workflows.stacks import bead_scan

SettingsLike = Settings | str | os.PathLike
LEAST_SCAN_PX = 12  # smaller images cannot hold a bead and its background


def calibrate(
    stack: MovieLike | Sequence[MovieLike],
    rig: SettingsLike | None = None,
    *,
    z_um: Sequence[float] | None = None,
    frames_per_step: int | None = None,
    origin_px: OriginsLike | None = None,
    series: int | str | None = None,
    model: str = "auto",
    out: str | os.PathLike | None = None,
    overwrite: bool = False,
    bead_px: tuple[float, float] | None = None,
    progress: Progress = silent,
) -> Calibration:
    """Calibrate from one or more recorded bead scans.

    The pupil's aberration (Eqs. 7 and 8) and the mask's shift (Eq. 11) are found by maximum likelihood
    (Eqs. 9 and 10). The bias that remains is then measured (section 5.4), and the result validated.

    Parameters
    ----------
    stack
        A file, a pattern, an `open_movie` or an array `[frame, y, x]` in ADU; or a list of them, one for
        each scan. Each stage position in a file is a scan, and its colours are the channels.
    rig
        A rig.toml or its Settings. A scan that Tetrascope recorded carries its own.
    z_um
        The stage's position in µm at the first and last plane, or at every plane, where the file does not
        say.
    frames_per_step
        The frames at each plane, where the file does not say.
    origin_px
        The sensor's column and row, (x, y), of the stack's first pixel, where its file does not say; or one
        for each stack. Stacks of one size that have none are taken to be cropped alike.
    series
        Which series to read of a file that holds several: its number from 1, or its name.
    model
        "paper" fits Noll 4 to 15 and the mask's pose, "auto" adds to that whatever held-out planes
        support, and "theory" fits no aberration.
    out
        A folder to save the calibration and its report in.
    overwrite
        Replace files that exist.
    bead_px
        The (x, y) of the bead to use, in pixels of the first channel's image. By default the best are
        chosen.
    progress
        Called with the step's name, the units done and the units in all. If it raises, the job stops.

    Returns
    -------
    Calibration
        Look at its `verdict`: one that failed is returned too.

    Raises
    ------
    InputError
        If a file, a setting or the planes' z cannot be used, or `out` already holds a calibration.
    CalibrationError
        If the scan gives no model at all, as when it shows no bead.

    Examples
    --------
    >>> import tetrascope
    >>> from tetrascope import demo
    >>> import useq
    >>> sweep = useq.MDASequence(z_plan={"range": 2.4, "step": 0.1})
    >>> with tetrascope.Controller.simulated(demo.rig()) as scope:
    ...     stack = scope.record(sweep)
    >>> tetrascope.calibrate(stack, demo.rig(), model="paper")
    <Calibration: pass, channels red>
    """
    check_model(model)
    movies = as_movies(stack, series, is_ordered=False)
    acquisition = {
        key: value
        for key, value in metadata_of(movies[0]).items()
        if key in ("exposure_ms", "em_gain", "simulated")
    }
    settings = _with_recorded_camera(_settings_for(movies[0], rig), movies[0])
    files = [sort_movie(movies[0], settings)]
    files += [sort_movie(movie, settings, files[0].colour_names) for movie in movies[1:]]
    if files[0].colour_names:
        acquisition[COLOUR_NAMES] = files[0].colour_names
    movies, rois = _stacks(files, settings, origin_px)
    scans = [bead_scan(movie, settings.stage, z_um, frames_per_step) for movie in movies]
    views = {
        name: [seen_by(scan, channel, roi, rois[0]) for scan, roi in zip(scans, rois, strict=True)]
        for name, channel in settings.channels.items()
    }
    _check_sizes(movies, views)
    jobs = channel_jobs(settings, rois[0], model, progress)
    jobs[0] = replace(jobs[0], bead_px=bead_px)
    if out is not None:
        claim_folder(Path(out), overwrite)
    try:
        with serial_blas():
            channels = {job.name: job.run(views[job.name]) for job in jobs}
            channels = register_channels(channels, views, settings)
    except CalibrationError as error:
        if out is not None:
            save_failure(error, Path(out))
        raise
    middle_stage_um = next(iter(channels.values())).details["middle_stage_um"]
    acquisition[PROVENANCE] = provenance.of_scans(movies, scans, settings.stage)
    calibration = Calibration(settings, channels, middle_stage_um, acquisition, tuple(rois))
    if out is not None:
        progress("Writing the report", 0, 1)
        calibration.save(Path(out), overwrite=overwrite)
        progress("Writing the report", 1, 1)
    return calibration


def check_model(model: str) -> None:
    if model not in MODELS:
        raise InputError(f"There is no model {model!r}. Choose one of {', '.join(MODELS)}.")


def as_settings(rig: SettingsLike) -> Settings:
    return rig if isinstance(rig, Settings) else Settings.load(os.fspath(rig))


def channel_pupil(settings: Settings, name: str) -> Pupil:
    """The nominal pupil, with the mask's file read."""
    mask = settings.channels[name].mask
    return nominal_pupil(settings, name, read_map(mask.file, mask.variable) if mask.file else None)


def channel_jobs(settings: Settings, roi: Roi, model: str, progress: Progress = silent) -> list[ChannelJob]:
    """Reads every file that the settings name, so that a wrong one shows before any long work."""
    maps = read_camera_maps(settings, roi)
    return [
        ChannelJob(settings, name, channel_pupil(settings, name), model, maps[name], progress=progress)
        for name in settings.channels
    ]


def _stacks(
    files: list[SortedMovie], settings: Settings, origin_px: OriginsLike | None
) -> tuple[list[Frames], list[Roi]]:
    """One for each stage position of each file."""
    stacks, rois = [], []
    for file, roi in zip(files, _scan_rois([file.frames for file in files], origin_px), strict=True):
        check_side_by_side(file.frames, settings)
        own = file.by_position()
        for stack in own:
            if len(stack) < max(map(len, own)) and isinstance(stack, MovieView) and stack.is_cut_short:
                warn("cut-short", f"The scan at {name_of(stack)} is not whole, and is left out.")
            else:
                stacks.append(stack)
                rois.append(roi)
    return stacks, rois


def _scan_rois(movies: list[Frames], origin_px: OriginsLike | None) -> list[Roi]:
    rois = rois_of(movies, origin_px)
    known = [roi for roi in rois if roi.origin_px is not None]
    if len({roi.origin_px for roi in known}) > 1 and len(known) < len(rois):
        missing = next(movie for movie, roi in zip(movies, rois, strict=True) if roi.origin_px is None)
        raise InputError(
            f"The stacks lie at different places on the sensor, and {name_of(missing)} does not say where. "
            "Give --origin-px X,Y once for each stack, in order."
        )
    return rois


def _settings_for(movie: Frames, rig: SettingsLike | None) -> Settings:
    if rig is not None:
        return as_settings(rig)
    if "settings" not in metadata_of(movie):
        raise InputError(
            f"{name_of(movie)} does not describe its optics. Give its settings with --rig rig.toml."
        )
    return validate_settings(metadata_of(movie)["settings"], name_of(movie))


def _with_recorded_camera(settings: Settings, movie: Frames) -> Settings:
    """What the camera said of itself while it took the scan holds over what the settings asked of it."""
    recorded = {
        key: value
        for key, value in metadata_of(movie).items()
        if key in ("em_gain", "saturation_adu") and value
    }
    if settings.camera.saturation_adu:
        recorded.pop("saturation_adu", None)
    return settings.model_copy(update={"camera": settings.camera.model_copy(update=recorded)})


def _check_sizes(movies: list[Frames], views: dict[str, list[BeadScan]]) -> None:
    for scans in views.values():
        for movie, scan in zip(movies, scans, strict=True):
            if min(shape := scan.read(0).shape) < LEAST_SCAN_PX:
                raise InputError(
                    f"The images of {name_of(movie)} are {shape} pixels. A scan needs {LEAST_SCAN_PX} each "
                    "way."
                )


def seen_by(scan: BeadScan, channel: Channel, roi: Roi, first: Roi) -> BeadScan:
    """A channel's part of a scan that lies at `roi`. Its region counts from the `first` scan's corner."""
    view, corner_px = recropped(channel, first.shape, roi.shape, shift_px(roi, first))
    return replace(
        scan,
        read=lambda index: channel_image(scan.read(index), view),
        corner_px=corner_px,
        is_placed=roi.shape == first.shape or None not in (roi.origin_px, first.origin_px),
    )
