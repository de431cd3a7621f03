"""Comparing calibrations, and handing a wavefront on to adaptive optics."""

from pathlib import Path

import numpy as np
import pandas as pd

from tetrascope.calibration.channel import ChannelCalibration
from tetrascope.calibration.comparison import compare_channels
from tetrascope.calibration.retrieval.wavefront import aberration_map_rad
from tetrascope.errors import InputError
from tetrascope.optics.zernike import mode_name, noll_to_nm, peak_to_valley
from tetrascope.outputs import claim, replacing
from tetrascope.workflows.inputs import CalibrationLike, checked_calibration


def compare(before: CalibrationLike, after: CalibrationLike) -> pd.DataFrame:
    """What changed in a rig between two calibrations.

    It compares the Zernike coefficients (Eq. 7) and the mask's shift (Eq. 11). Refocusing is no change.

    Parameters
    ----------
    before, after
        Each a Calibration, or its folder.

    Returns
    -------
    pandas.DataFrame
        A row for each `channel` and `quantity`, with `before`, `after`, `change` and its standard
        `error`, all in the row's `unit` (rad RMS or µm). `significant` marks a change of over four
        errors.

    Raises
    ------
    InputError
        If a folder cannot be read, or the two differ in their channels, NA or wavelength, or only one had
        the mask's map.

    Warns
    -----
    TetrascopeWarning
        If either calibration failed its checks.

    Examples
    --------
    >>> import tetrascope
    >>> from tetrascope import demo
    >>> changes = tetrascope.compare(demo.calibration(), demo.calibration())
    >>> print(changes["significant"].any())
    False
    """
    before, after = checked_calibration(before), checked_calibration(after)
    pairs = [(name, name) for name in before.channels if name in after.channels]
    if not pairs and len(before.channels) == len(after.channels) == 1:
        pairs = [(before.settings.channel_name(), after.settings.channel_name())]
    if not pairs:
        raise InputError(
            "These calibrations have no channel name in common. Compare calibrations of one rig."
        )
    tables = {
        new: compare_channels(
            before.channels[old],
            after.channels[new],
            after.settings.channels[new].mask.kind != "double-helix",
        )
        for old, new in pairs
    }
    return pd.concat(tables, names=["channel"]).reset_index(0).reset_index(drop=True)


def wavefront_table(channel: ChannelCalibration) -> pd.DataFrame:
    """Every column names its unit and normalisation, and a mode is given in three numberings."""
    wavelength_nm, rows = channel.pupil.microscope.wavelength_nm, []
    for (noll, value_rad), error_rad in zip(
        channel.zernike_rad.items(), channel.zernike_error_rad, strict=True
    ):
        n, m = noll_to_nm(noll)
        rows.append(
            {
                "noll_index": noll,
                "ansi_index": (n * (n + 2) + m) // 2,
                "n": n,
                "m": m,
                "name": mode_name(noll),
                "normalisation": "unit RMS over the pupil",
                "phase_rad_rms": value_rad,
                "error_rad_rms": error_rad,
                "phase_rad_peak_to_valley": value_rad * peak_to_valley(noll),
                "path_nm_rms": value_rad * wavelength_nm / (2 * np.pi),
                "correction_waves_rms": -value_rad / (2 * np.pi),
                "wavelength_nm": wavelength_nm,
            }
        )
    return pd.DataFrame(rows)


def export_wavefront(calibration: CalibrationLike, path: Path, channel: str | None, overwrite: bool) -> None:
    """Coefficients as .csv, or as .npy the phase in radians on the square that bounds the pupil."""
    calibration = checked_calibration(calibration)
    own = calibration.channels[calibration.settings.channel_name(channel)]
    if path.suffix.lower() not in (".csv", ".npy"):
        raise InputError(
            f"Cannot write a wavefront as {path.name}. End the name in .csv (modes) or .npy (a map)."
        )
    claim([path], overwrite)
    with replacing(path) as temporary, temporary.open("wb") as file:
        if path.suffix.lower() == ".csv":
            wavefront_table(own).to_csv(file, index=False, float_format="%.6g", lineterminator="\n")
        else:
            np.save(file, np.nan_to_num(aberration_map_rad(own.pupil)))
