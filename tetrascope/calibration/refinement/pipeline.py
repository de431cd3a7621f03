"""One channel's refinement: fit the aberration on some frames, and judge it on the others."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tetrascope.calibration.channel import ChannelCalibration
from tetrascope.calibration.findings import Finding
from tetrascope.calibration.refinement.estimate import LEAST_MOLECULES, Estimate
from tetrascope.calibration.refinement.evidence import MODES
from tetrascope.calibration.refinement.footage import Footage
from tetrascope.calibration.refinement.held_out import Comparison
from tetrascope.calibration.refinement.molecules import Sighting, apart_from, emitter_count, survey
from tetrascope.calibration.refinement.record import Refinement, as_vector, by_noll, sample_aberration_rad
from tetrascope.localization.mismatch import busiest_part, find_mismatch

# Molecules of 5,000 photons then give each mode to 0.01 rad. The limits keep the time of any movie in bounds.
_SIGHTINGS = 200  # to fit, and as many to hold out
_FITTED_FRAMES, _HELD_OUT_FRAMES = 400, 200
_BLOCK_FRAMES = 10  # every third block is held out; they are longer than most blinks
_LEAST_BLOCKS = 6
_MOST_STEPS = 6
_SETTLED_RAD = 0.03  # each step leaves about a quarter of itself undone
_LEAST_GAIN_SIGMAS = 3.0
_LEAST_CHANGE_RAD = 0.04  # less moves no molecule by a good share of its uncertainty
_CHECKED_FRAMES = 6  # as before localizing a movie
_FINDING = "sample"


def refine_channel(start: Footage, progress: Callable[[int, int], None]) -> ChannelCalibration:
    """The channel with the better pupil, and with a Refinement in its details that says which and why."""
    fitted_frames, held_out_frames = _split(start.shuffled_frames())
    progress(0, _MOST_STEPS + 1)
    fitted, fitted_frames = survey(start.localizer, start.read, fitted_frames, _SIGHTINGS)
    record = _unjudged(start, len(fitted_frames), emitter_count(fitted))
    if record.fitted_molecules < LEAST_MOLECULES:
        return record.stored_in(start.channel)

    new, found_rad, estimate, fitted = _retrieve(start, fitted, fitted_frames, progress)
    held_out, held_out_frames = survey(new.localizer, new.read, held_out_frames, _SIGHTINGS)
    held_out = apart_from(held_out, fitted)
    record = replace(
        record,
        fitted_molecules=emitter_count(fitted),
        held_out_frames=len(held_out_frames),
        held_out_molecules=emitter_count(held_out),
    )
    if record.held_out_molecules < LEAST_MOLECULES:
        return record.stored_in(start.channel)

    comparison = Comparison.of(start, new, held_out)
    record = replace(
        record,
        outcome="kept",
        found_rad=by_noll(found_rad),
        error_rad=by_noll(estimate.error_rad),
        held_out_gain_sigmas=comparison.gain_sigmas,
        held_out_better_share=float(np.mean(comparison.gains > 0)),
        scatter_xyz_nm=comparison.remaining.scatter_nm(found_rad).tolist(),
        remaining_rad=comparison.remaining.size_rad,
    )
    if comparison.gain_sigmas < _LEAST_GAIN_SIGMAS or np.linalg.norm(found_rad) < _LEAST_CHANGE_RAD:
        return record.stored_in(start.channel)
    return _changed(new.channel, record, _doubts(new, held_out_frames, comparison.remaining))


def _split(frames: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Frames to fit, and frames to hold out."""
    is_held_out = frames // np.clip(len(frames) // _LEAST_BLOCKS, 1, _BLOCK_FRAMES) % 3 == 1
    return frames[~is_held_out][:_FITTED_FRAMES], frames[is_held_out][:_HELD_OUT_FRAMES]


def _unjudged(start: Footage, frames: int, molecules: int) -> Refinement:
    """The record until more is known. What an earlier refinement put into the pupil is still there."""
    record = Refinement("too-few-molecules", start.focus_depth_um, frames, molecules)
    if not (earlier := Refinement.of(start.channel)):
        return record
    return replace(
        record,
        sample_zernike_rad=earlier.sample_zernike_rad,
        sample_focus_depth_um=earlier.sample_focus_depth_um,
    )


def _retrieve(
    start: Footage, sightings: list[Sighting], frames: np.ndarray, progress: Callable[[int, int], None]
) -> tuple[Footage, np.ndarray, Estimate, list[Sighting]]:
    """Fisher scoring. The frames are fitted anew after each step, so that neighbours and background follow.

    Returns the new footage, the aberration that it has gained, and the last step with its sightings.
    """
    footage, earlier_rad = start, sample_aberration_rad(start.channel)
    found_rad = np.zeros_like(earlier_rad)
    for step in range(1, _MOST_STEPS + 1):
        estimate = Estimate.of(footage.evidence(sightings), earlier_rad + found_rad)
        found_rad = found_rad + estimate.step_rad
        del footage  # its splines can be many, over a wide field
        footage = start.with_aberration(found_rad)
        progress(step, _MOST_STEPS + 1)
        if estimate.size_rad < _SETTLED_RAD or step == _MOST_STEPS:
            break
        again = survey(footage.localizer, footage.read, frames, _SIGHTINGS)[0]
        if emitter_count(again) < LEAST_MOLECULES:  # a step astray, which the held-out frames will show
            break
        sightings = again
    return footage, found_rad, estimate, sightings


def _doubts(new: Footage, held_out_frames: np.ndarray, remaining: Estimate) -> list[Finding]:
    """A pupil can fit better than the last, and still not be the movie's."""
    frames = [new.read(int(frame)) for frame in held_out_frames[:_CHECKED_FRAMES]]
    crop = busiest_part(frames[0])
    if mismatch := find_mismatch(new.localizer.fitter.cropped(*crop), [frame[crop] for frame in frames]):
        problem = f"Even refined, the PSF may not be the movie's. {mismatch.cause}."
        advice = "Check the mask, the channel and the focus depth."
        return [Finding("fail" if mismatch.severe else "warn", _FINDING, problem, advice)]
    if remaining.matters:
        problem = f"After refining, the molecules still show {remaining.size_rad:.2f} rad of aberration."
        return [Finding.warn(_FINDING, problem, "Check the focus depth, and refine this calibration again.")]
    return []


def _changed(channel: ChannelCalibration, record: Refinement, doubts: list[Finding]) -> ChannelCalibration:
    """The beads' findings stay, as do their bias and misfit: the molecules cannot measure those."""
    errors_rad = np.pad(channel.zernike_error_rad, (0, max(MODES.stop - len(channel.zernike_error_rad), 0)))
    errors_rad[MODES] = np.hypot(errors_rad[MODES], as_vector(record.error_rad))
    findings = (*(finding for finding in channel.findings if finding.code != _FINDING), *doubts)
    record = replace(
        record,
        outcome="changed",
        sample_zernike_rad=by_noll(as_vector(record.sample_zernike_rad) + as_vector(record.found_rad)),
        sample_focus_depth_um=record.focus_depth_um,
    )
    return record.stored_in(replace(channel, zernike_error_rad=errors_rad, findings=findings))
