"""Linking localizations into tracks, with trackpy's Crocker-Grier linker."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd

from tetrascope.errors import InputError, warn
from tetrascope.postprocess.history import with_step
from tetrascope.postprocess.sample_frame import group_numbers, sample_points_nm
from tetrascope.postprocess.usable_rows import usable, why_unusable

UNLINKED = -1
MAX_GAP_FRAMES = 1000


def link(
    table: pd.DataFrame,
    max_step_nm: float,
    *,
    max_step_z_nm: float | None = None,
    gap_frames: int = 0,
    include_flagged: bool = False,
) -> pd.DataFrame:
    """Link the rows into tracks, in 3D and within each channel and stage position.

    Where the focus was stepped, z is that in the sample.

    Parameters
    ----------
    table
        Localizations, from `localize` or `read_table`.
    max_step_nm
        The longest step sideways between two sightings, in nm.
    max_step_z_nm
        The longest step in z, in nm. By default the same.
    gap_frames
        Frames in a row that a track may miss.
    include_flagged
        Link flagged rows too.

    Returns
    -------
    pandas.DataFrame
        A copy of the table with `particle`: the track's number from 0, or -1 for a row that was left out.

    Raises
    ------
    InputError
        If a step or the gap is not usable, or too many emitters lie within one step of each other.

    Warns
    -----
    TetrascopeWarning
        If no row can be used.

    Examples
    --------
    >>> import pandas as pd, tetrascope
    >>> rows = pd.DataFrame({"frame": [1, 2, 2], "x_nm": [0.0, 80.0, 900.0], "y_nm": 0.0, "z_nm": 0.0})
    >>> tetrascope.link(rows, max_step_nm=200)["particle"].tolist()
    [0, 0, 1]
    """
    reach_nm = np.array([max_step_nm, max_step_nm, max_step_nm if max_step_z_nm is None else max_step_z_nm])
    if not ((reach_nm > 0) & (reach_nm < np.inf)).all():
        raise InputError("The largest step must be a positive number of nm.")
    check_gap(gap_frames)
    if reason := why_unusable(table, include_flagged):
        warn("flagged-rows", f"Nothing was linked. {reason}")
    wanted, particles = usable(table, include_flagged), np.full(len(table), UNLINKED)
    frames, points = table["frame"].to_numpy(int), sample_points_nm(table) / reach_nm
    groups = group_numbers(table)
    for group in np.unique(groups[wanted]):
        rows = np.flatnonzero(wanted & (groups == group))
        rows = rows[np.argsort(frames[rows], kind="stable")]
        particles[rows] = _link_sorted(frames[rows], points[rows], int(gap_frames)) + particles.max() + 1
    options = {"max_step_nm": reach_nm[0], "max_step_z_nm": reach_nm[2], "gap_frames": gap_frames}
    linked = table.assign(particle=particles)
    return with_step(linked, table, "link", **options, include_flagged=include_flagged)


def tracks_in_words(linked: pd.DataFrame) -> str:
    particles = linked["particle"][linked["particle"] != UNLINKED]
    return f"{particles.nunique()} track(s) from {len(particles)} of {len(linked)} localizations"


def check_gap(gap_frames: int) -> None:
    if gap_frames not in range(MAX_GAP_FRAMES + 1):
        raise InputError(f"A gap of {gap_frames} frames is not usable. Give 0 to {MAX_GAP_FRAMES}.")


def _link_sorted(frames: np.ndarray, points: np.ndarray, gap_frames: int) -> np.ndarray:
    import trackpy  # slow to load, and drift and rendering often do without it

    try:
        with _quiet(trackpy.logger):
            levels = trackpy.link_iter(_levels(frames, points, gap_frames), 1.0, memory=gap_frames)
            numbers = np.concatenate([np.array(found, int) for _, found in levels])
    except trackpy.SubnetOversizeException:
        raise InputError(
            "Too many emitters lie within one step of each other to tell their tracks apart. "
            "Give a smaller step or gap."
        ) from None
    return pd.factorize(numbers)[0]  # trackpy's own numbering varies from run to run


def _levels(frames: np.ndarray, points: np.ndarray, gap_frames: int) -> Iterator[np.ndarray]:
    """Each frame's points, and as many of the empty frames as it takes to end a track."""
    numbers, starts = np.unique(frames, return_index=True)
    steps = np.diff(numbers, prepend=numbers[0])
    for step, level in zip(steps, np.split(points, starts[1:]), strict=True):
        yield from [points[:0]] * min(step - 1, gap_frames + 1)
        yield level


@contextmanager
def _quiet(logger: logging.Logger) -> Iterator[None]:
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        yield
    finally:
        logger.setLevel(level)
