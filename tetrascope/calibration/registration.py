"""Bringing every channel into the first one's coordinates, in 3D, by the beads that both see."""

from dataclasses import replace

import numpy as np

from tetrascope.calibration.beads.scans import BeadScan
from tetrascope.calibration.channel import ChannelCalibration
from tetrascope.calibration.channel_psf import ChannelPsf
from tetrascope.calibration.findings import Finding, graded
from tetrascope.calibration.sampling import spaced_indices
from tetrascope.localization.channels import origin_px
from tetrascope.localization.frames import FrameFitter
from tetrascope.localization.results import Flag, positions_nm
from tetrascope.parallel import thread_map
from tetrascope.settings import Settings

_FRAMES = 80  # of each scan
_SAME_BEAD_NM = 700  # fits that lie nearer each other are of one bead
_ADVICE = (
    "Check the channel's region, transpose and flips, and have four or more beads spread over the field."
)
_MOST_SHIFTS = 400  # the smallest are tried; each is compared with every pair of beads
_SEEN_SHARE = 0.5  # of the frames; a bead is in most, a false row in few
_WARN_NM = 15  # RMS disagreement between channels
_FAIL_NM = 60


def register_channels(
    channels: dict[str, ChannelCalibration], scans: dict[str, list[BeadScan]], settings: Settings
) -> dict[str, ChannelCalibration]:
    """The channels with their `registration`, which also moves the origin to the frame's corner."""
    first, *others = channels
    to_frame = np.eye(3, 4)
    to_frame[:2, 3] = origin_px(settings.channels[first]) * settings.pixel_nm
    registered = {first: replace(channels[first], registration=to_frame)}
    psf = ChannelPsf.of(channels[first])
    reference = [_detections(psf, scan) for scan in scans[first]] if others else []
    for name in others:
        channel, psf = channels[name], ChannelPsf.of(channels[name])
        pairs = [
            _bead_pairs(_detections(psf, scan), seen)
            for scan, seen in zip(scans[name], reference, strict=True)
        ]
        matrix, figures, findings = _fit_transform(
            np.concatenate(pairs), channel.spline.width_px * settings.pixel_nm
        )
        matrix[:, 3] += to_frame[:, 3]
        details = channel.details | {"registration_fit": figures}
        registered[name] = replace(
            channel, registration=matrix, details=details, findings=(*channel.findings, *findings)
        )
    return registered


def _detections(psf: ChannelPsf, scan: BeadScan) -> list[np.ndarray]:
    """Positions of the sound fits in some frames from all over the scan."""
    channel, grid = psf.channel, psf.grid(scan.corner_px, scan.read(0).shape)
    fitter = FrameFitter(channel.spline, scan.own(channel.camera), channel.misfit, grid=grid)
    frames = [index for plane in scan.planes[1:-1] for index in plane.frames]
    found = thread_map(
        lambda i: channel.bias.correct(fitter.fit(scan.read(frames[i]))), spaced_indices(len(frames), _FRAMES)
    )
    corner_nm = np.append(scan.corner_px, 0) * channel.spline.pixel_nm
    return [corner_nm + positions_nm(fits[fits["flags"] & ~Flag.POOR_FIT.value == 0]) for fits in found]


def _beads(detections: list[np.ndarray]) -> np.ndarray:
    """`[bead, frame, axis]`, NaN where unseen, for the emitters that most frames show in one place."""
    tracks, left = [], np.concatenate(detections)
    while len(left):
        xy_nm = left[0, :2]
        near = [seen[np.hypot(*(seen[:, :2] - xy_nm).T) < _SAME_BEAD_NM] for seen in detections]
        if np.mean([len(one) == 1 for one in near]) > _SEEN_SHARE:
            tracks.append([one[0] if len(one) == 1 else np.full(3, np.nan) for one in near])
        left = left[np.hypot(*(left[:, :2] - xy_nm).T) >= _SAME_BEAD_NM]
    return np.array(tracks).reshape(-1, len(detections), 3)


def _bead_pairs(moving: list[np.ndarray], reference: list[np.ndarray]) -> np.ndarray:
    """`[bead, (moving, reference), axis]`, matched under the shift that most beads agree on."""
    ours, theirs = _beads(moving), _beads(reference)
    if not len(ours) or not len(theirs):
        return np.zeros((0, 2, 3))
    gaps = np.nanmean(theirs, axis=1)[None, :, :2] - np.nanmean(ours, axis=1)[:, None, :2]
    shifts = sorted(gaps.reshape(-1, 2), key=lambda gap: np.hypot(*gap))[:_MOST_SHIFTS]
    shift = max(shifts, key=lambda one: np.sum(np.linalg.norm(gaps - one, axis=2) < 2 * _SAME_BEAD_NM))
    pairs = []
    for i, j in np.argwhere(np.linalg.norm(gaps - shift, axis=2) < 2 * _SAME_BEAD_NM):
        centre = np.nanmean(ours[i], axis=0)
        pairs.append(
            [centre, centre + np.nanmedian(theirs[j] - ours[i], axis=0)]
        )  # frame by frame: drift cancels
    return np.array(pairs)


def _fit_transform(pairs: np.ndarray, least_spread_nm: float) -> tuple[np.ndarray, dict, list[Finding]]:
    """Affine in x and y, and a tilted plane in z, as far as the beads determine
    them; else a similarity or a shift.
    """
    matrix = np.eye(3, 4)
    if not len(pairs):
        problem = "No bead was seen in both this channel and the first, so they are not registered."
        return matrix, {"beads": 0}, [Finding("fail", "registration", problem, _ADVICE)]
    centre, gaps = pairs[:, 0].mean(axis=0), pairs[:, 1] - pairs[:, 0]
    arms = (pairs[:, 0] - centre)[:, :2]
    spans = np.linalg.svd(np.vstack([arms, [0, 0]]), compute_uv=False) > least_spread_nm / 4
    kind, unknowns = (
        ("shift", 3)
        if not spans.any()
        else ("affine", 9)
        if spans.all() and len(pairs) > 3
        else ("similarity", 5)
    )
    if kind == "affine":
        matrix[:, :2] += np.linalg.lstsq(arms, gaps - gaps.mean(axis=0))[0].T
    elif kind == "similarity":
        change = np.vdot(arms @ [1, 1j], gaps[:, :2] @ [1, 1j]) / np.sum(arms**2)
        matrix[:2, :2] += [[change.real, -change.imag], [change.imag, change.real]]
    matrix[:, 3] = pairs[:, 1].mean(axis=0) - matrix[:, :3] @ centre
    residuals = pairs[:, 0] @ matrix[:, :3].T + matrix[:, 3] - pairs[:, 1]
    error_nm = float(np.sqrt(3 * np.sum(residuals**2) / max(residuals.size - unknowns, 1)))
    findings = graded(
        error_nm,
        _WARN_NM,
        _FAIL_NM,
        "registration",
        f"The channels register only to {error_nm:.0f} nm RMS.",
        _ADVICE,
    )
    if len(pairs) < 3:
        problem = (
            f"Only {len(pairs)} bead(s) tie this channel to the first, so the registration holds only near "
            "them."
        )
        findings.append(Finding.warn("registration", problem, _ADVICE))
    return matrix, {"beads": len(pairs), "kind": kind, "rms_error_nm": error_nm}, findings
