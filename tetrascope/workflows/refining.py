"""Refining a calibration on the molecules of a movie."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from tetrascope.calibration.localizer import Localizer
from tetrascope.calibration.record import PROVENANCE
from tetrascope.calibration.refinement import wording
from tetrascope.calibration.refinement.footage import Footage
from tetrascope.calibration.refinement.pipeline import refine_channel
from tetrascope.calibration.refinement.record import Refinement
from tetrascope.calibration.refinement.screening import lacking_aberration_rad
from tetrascope.errors import InputError, warn
from tetrascope.parallel import serial_blas
from tetrascope.progress import Progress, silent
from tetrascope.roi import OriginsLike
from tetrascope.workflows import provenance
from tetrascope.workflows.calibration import Calibration
from tetrascope.workflows.colours import COLOUR_NAMES
from tetrascope.workflows.inputs import CalibrationLike, Frames, MovieLike, as_calibration, as_frames, name_of
from tetrascope.workflows.movie_axes import sort_movie
from tetrascope.workflows.preparation import FrameSource, prepare_localizers
from tetrascope.workflows.saving import claim_folder
from tetrascope.workflows.timeline import Timeline


def refine(
    movie: MovieLike,
    calibration: CalibrationLike,
    *,
    focus_depth_um: float | None = None,
    origin_px: OriginsLike | None = None,
    series: int | str | None = None,
    check: bool = True,
    out: str | Path | None = None,
    overwrite: bool = False,
    progress: Progress = silent,
) -> Calibration:
    """Add the sample's own aberration to a calibration, from the blinking molecules of a movie.

    Noll 5 to 15 are fitted on two thirds of the frames. A channel's pupil is changed only if the molecules
    of the other frames then fit better.

    Parameters
    ----------
    movie
        A file, an `open_movie` or an array `[frame, y, x]` in ADU.
    calibration
        A Calibration, or its folder. It is left as it is.
    focus_depth_um, origin_px, series, check
        As for `localize`. The result holds for this focus depth.
    out
        A folder to save the new calibration in, with its report.
    overwrite
        Replace a calibration that is there.
    progress
        Called with the step's name, the units done and the units in all. If it raises, the job stops.

    Returns
    -------
    Calibration
        In its `summary()`, each channel's `refinement` has the `outcome` ("changed", "kept" or
        "too-few-molecules"), the evidence for it, and the `sample_zernike_rad` that the pupil now holds.

    Raises
    ------
    InputError
        If a file or an argument cannot be used, or the calibration clearly does not fit the movie.

    Warns
    -----
    TetrascopeWarning
        If a channel has too few molecules to tell, or a sample in another medium has no focus depth.

    Examples
    --------
    A bead says nothing of a sample:

    >>> import tetrascope, warnings
    >>> from tetrascope import demo
    >>> with tetrascope.Controller.simulated(demo.rig()) as scope:
    ...     movie = scope.record(12)
    >>> with warnings.catch_warnings(action="ignore"):
    ...     refined = tetrascope.refine(movie, demo.calibration())
    >>> refined.summary()["channels"]["red"]["refinement"]["outcome"]
    'too-few-molecules'
    """
    if out is not None:
        claim_folder(Path(out), overwrite)
    calibration = as_calibration(calibration)
    known_as = calibration.acquisition.get(COLOUR_NAMES)
    in_order = sort_movie(as_frames(movie, series), calibration.settings, known_as)
    frames = in_order.frames
    if focus_depth_um is not None and Timeline.of([in_order], calibration.settings).travel_um is not None:
        raise InputError(
            f"The focus was stepped during {name_of(frames)}, and a sample's aberration holds for one depth. "
            "Refine on a movie that was taken at one focus."
        )
    sources = FrameSource.of_movies([frames], origin_px)
    [localizer] = prepare_localizers(calibration, sources, focus_depth_um, check=check)
    _check_depth(calibration, focus_depth_um)
    channels = {}
    with serial_blas():
        for name, footage in _footage(frames, localizer).items():
            report = partial(progress, "Refining" + f" ({name})" * (len(calibration.channels) > 1))
            channels[name] = refine_channel(footage, report)
            report(1, 1)
    acquisition = calibration.acquisition | {PROVENANCE: provenance.of_refining(calibration, frames)}
    refined = replace(calibration, channels=channels, acquisition=acquisition)
    _warn_of_gaps(refined)
    if out is not None:
        refined.save(out, overwrite=overwrite)
    return refined


def refinements(calibration: Calibration) -> dict[str, Refinement]:
    """By channel, of those that have one."""
    return {name: one for name, channel in calibration.channels.items() if (one := Refinement.of(channel))}


def advise_on_refining(
    calibration: Calibration, movie: Frames, localizer: Localizer, focus_depth_um: float | None
) -> None:
    """Warn if the calibration was refined at another depth, or if refining on this movie would help."""
    cautions = (wording.depth_caution(channel, focus_depth_um) for channel in calibration.channels.values())
    if caution := next(filter(None, cautions), None):
        warn("focus-depth", caution)
        return
    with serial_blas():
        sizes_rad = map(lacking_aberration_rad, _footage(movie, localizer).values())
        size_rad = next(filter(None, sizes_rad), None)
    if size_rad:
        is_lacking = lacks_depth(calibration, focus_depth_um)
        first = "Give --focus-depth-um; if that is not enough, run" if is_lacking else "Run"
        warn(
            "aberration",
            f"The molecules in {name_of(movie)} show about {size_rad:.1f} rad of aberration that the "
            f"calibration lacks, so their errors are larger than stated. {first} `tetrascope refine` on this "
            "movie, and localize with the calibration that it gives.",
        )


def _footage(movie: Frames, localizer: Localizer) -> dict[str, Footage]:
    return {name: Footage(own, movie.__getitem__, len(movie)) for name, own in localizer.channels.items()}


def lacks_depth(calibration: Calibration, focus_depth_um: float | None) -> bool:
    microscope = next(iter(calibration.channels.values())).pupil.microscope
    return focus_depth_um is None and microscope.sample_index != microscope.immersion_index


def _check_depth(calibration: Calibration, focus_depth_um: float | None) -> None:
    if lacks_depth(calibration, focus_depth_um):
        warn(
            "focus-depth",
            "The sample's refractive index is not the immersion's, and no focus depth was given, so what the "
            "depth does to the PSF is taken for the sample's aberration. Give --focus-depth-um.",
        )


def _warn_of_gaps(refined: Calibration) -> None:
    by_channel = refinements(refined)
    for name, one in by_channel.items():
        if one.outcome == "too-few-molecules":
            warn("few-molecules", f"{name}: " * (len(by_channel) > 1) + wording.conclusion(one))
    if len({bool(one.sample_zernike_rad) for one in by_channel.values()}) > 1:
        warn(
            "partly-refined",
            "Only some channels hold the sample's aberration, which may move them against the others. Check "
            "their registration in the sample.",
        )
