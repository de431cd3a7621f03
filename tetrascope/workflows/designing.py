"""Planning an experiment: designing a mask, and the precision to expect."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.io

from tetrascope.calibration.beads.finding import box_px
from tetrascope.calibration.excess_noise import PLAIN, configured_excess_noise
from tetrascope.errors import InputError
from tetrascope.optics.crlb import crlb_nm
from tetrascope.optics.design import Goal, design_mask
from tetrascope.optics.imaging import Imager, Sensor, samples_for
from tetrascope.optics.masks import QUARTZ_INDEX, build_mask, etch_depth_nm
from tetrascope.optics.microscope import Microscope
from tetrascope.optics.pupil import Pupil
from tetrascope.outputs import claim, replacing
from tetrascope.parallel import serial_blas
from tetrascope.progress import Progress, silent
from tetrascope.settings import Mask
from tetrascope.workflows.calibrating import SettingsLike, as_settings
from tetrascope.workflows.inputs import CalibrationLike, checked_calibration

RANGE_UM = (2, 20)
_TABLE_PLANES = 61  # odd, so that the middle of the range is one
_REACH_MARGIN = 1.3  # the pupil is sampled for somewhat more defocus than is drawn


def design(
    rig: SettingsLike,
    range_um: float,
    photons: float,
    background: float,
    out: str | os.PathLike,
    *,
    levels: int = 16,
    channel: str | None = None,
    overwrite: bool = False,
    progress: Progress = silent,
) -> pd.DataFrame:
    """Design the phase mask with the least mean Cramér-Rao bound over a range of z.

    Parameters
    ----------
    rig
        A rig.toml or its Settings.
    range_um
        The whole range of z, from 2 to 20 µm.
    photons
        Detected from one emitter in one frame, over the whole image plane; 10 or more.
    background
        In photons a pixel.
    out
        The file to write. A .npy gets phase in radians, a .mat the height of quartz in metres. Both cover
        the square that bounds the pupil.
    levels
        How many heights a .mat is etched in.
    channel
        The channel's name; needed only if there are several.
    overwrite
        Replace files that exist.
    progress
        Called with the step's name, the units done and the units in all. If it raises, the job stops.

    Returns
    -------
    pandas.DataFrame
        For the mask as written: `z_nm`, and at each z the Cramér-Rao bounds `crlb_x_nm`, `crlb_y_nm` and
        `crlb_z_nm`.

    Raises
    ------
    InputError
        If an argument is out of range, or `out` exists or has another ending.

    Examples
    --------
    >>> import tetrascope
    >>> from tetrascope import demo
    >>> bounds = tetrascope.design(demo.rig(), range_um=2, photons=3500, background=20, out="mask.npy")
    >>> print(bounds["crlb_z_nm"].max() < 100)
    True
    """
    settings, path = as_settings(rig), Path(out)
    _check_light(photons, background)
    if not RANGE_UM[0] <= range_um <= RANGE_UM[1]:
        raise InputError(
            f"A range of {range_um:g} µm cannot be designed for. Give {RANGE_UM[0]} to {RANGE_UM[1]} µm."
        )
    if path.suffix.lower() not in (".npy", ".mat"):
        raise InputError(
            f"Cannot write a mask as {path.name}. End the name in .npy (phase) or .mat (quartz heights)."
        )
    if not 2 <= levels <= 65536:
        raise InputError(f"A mask cannot have {levels} levels. Give 2 to 65536.")
    claim([path], overwrite)
    microscope = Microscope.from_settings(settings, settings.channel_name(channel))
    goal = Goal(range_um, photons, background, configured_excess_noise(settings.camera) or PLAIN)
    width_px = box_px(microscope, range_um + 1)
    with serial_blas():
        phase_rad = design_mask(
            microscope, goal, width_px, lambda done, total: progress("Designing", done, total)
        )
        pupil = Pupil(microscope, build_mask(*_write_mask(path, phase_rad, microscope, levels)))
        return _precision(
            pupil, (-range_um / 2, range_um / 2), width_px, photons, background, goal.excess_noise
        )


def _write_mask(
    path: Path, phase_rad: np.ndarray, microscope: Microscope, levels: int
) -> tuple[Mask, Microscope, np.ndarray]:
    """Returns what `build_mask` needs to make the mask just as the file has it."""
    spec, values = Mask(kind="phase", file=path), phase_rad
    with replacing(path) as temporary, temporary.open("wb") as file:
        if path.suffix.lower() == ".npy":
            np.save(file, values)
        else:
            height_nm = etch_depth_nm(
                build_mask(spec, microscope, phase_rad), microscope.wavelength_nm, levels, QUARTZ_INDEX
            )
            spec, values = Mask(kind="height", file=path), 1e-9 * height_nm
            notes = {"wavelength_nm": microscope.wavelength_nm, "index": QUARTZ_INDEX, "levels": levels}
            if microscope.pupil_radius_um:
                notes["pixel_size_um"] = 2 * microscope.pupil_radius_um / len(values)
            scipy.io.savemat(file, {"physMask": values, **notes}, do_compression=True)
    return spec, microscope, values


def expected_precision(
    calibration: CalibrationLike, photons: float, background: float, *, channel: str | None = None
) -> pd.DataFrame:
    """The best precision that a calibrated PSF and its camera allow, against z.

    Parameters
    ----------
    calibration
        A Calibration, or its folder.
    photons
        Detected from one emitter in one frame, over the whole image plane; 10 or more.
    background
        In photons a pixel.
    channel
        The channel's name; needed only if there are several.

    Returns
    -------
    pandas.DataFrame
        Over the calibrated range: `z_nm`, and at each z the Cramér-Rao bounds `crlb_x_nm`, `crlb_y_nm`
        and `crlb_z_nm`.

    Raises
    ------
    InputError
        If the calibration cannot be read, or an argument is out of range.

    Warns
    -----
    TetrascopeWarning
        If the calibration failed its checks.

    Examples
    --------
    >>> import tetrascope
    >>> from tetrascope import demo
    >>> bounds = tetrascope.expected_precision(demo.calibration(), photons=3500, background=20)
    >>> list(bounds.columns)
    ['z_nm', 'crlb_x_nm', 'crlb_y_nm', 'crlb_z_nm']
    """
    calibration = checked_calibration(calibration)
    own = calibration.channels[calibration.settings.channel_name(channel)]
    _check_light(photons, background)
    low_um, high_um = np.divide(own.spline.z_range_nm, 1e3)
    background += float(own.camera.typical().floor_photons)
    return _precision(
        own.pupil, (low_um, high_um), own.spline.width_px, photons, background, own.camera.excess_noise
    )


def _precision(
    pupil: Pupil,
    z_range_um: tuple[float, float],
    width_px: int,
    photons: float,
    background: float,
    excess_noise: float,
) -> pd.DataFrame:
    z_um = np.linspace(*z_range_um, _TABLE_PLANES)
    samples = samples_for(pupil, _REACH_MARGIN * abs(z_um).max(), 2 * width_px)
    imager = Imager(pupil, Sensor(width_px, 1e-3 * pupil.microscope.pixel_nm), samples)
    bounds_nm = crlb_nm(imager, z_um, photons, background, excess_noise)
    table = pd.DataFrame(
        np.column_stack([1e3 * z_um, bounds_nm]), columns=["z_nm", "crlb_x_nm", "crlb_y_nm", "crlb_z_nm"]
    )
    table.attrs = {"photons": photons, "background": background, "excess_noise": excess_noise}
    return table


def _check_light(photons: float, background: float) -> None:
    if not (10 <= photons <= 1e9 and 0 <= background <= 1e6):
        raise InputError(
            f"Cannot plan for {photons:g} photons on a background of {background:g}. Give 10 or more "
            "photons, and a background of 0 or more."
        )
