"""The public Calibration: the record, with the means to load and save it."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from tetrascope.calibration.record import CalibrationRecord
from tetrascope.io.calibration_folder import read_calibration
from tetrascope.workflows.saving import save_calibration


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(CalibrationRecord):
    """A rig's retrieved PSFs, their bias corrections, and whether to trust them.

    Get one from `calibrate`, `Controller.calibrate` or `Calibration.load`.

    Attributes
    ----------
    settings
        The rig's Settings when it was calibrated.
    channels
        By name. Each has `zernike_rad`, the coefficients of Eq. 7 by Noll index in radians RMS, and
        `mask_shift_um`, the (Δξ, Δη) of Eq. 11.
    middle_stage_um
        The stage's position at z = 0, in µm.
    acquisition
        `exposure_ms`, `em_gain` and `simulated`, where the scan recorded them.
    rois
        The `shape` and `origin_px` of each scan's frames.
    folder
        Where it was loaded from or last saved, or None.

    Examples
    --------
    >>> from tetrascope import demo
    >>> calibration = demo.calibration()
    >>> list(calibration.channels["red"].zernike_rad)
    [4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15]
    """

    folder: Path | None = field(default=None, init=False)  # so that a changed copy has none

    @property
    def name(self) -> str | None:
        """Its folder's name, by which tables know it. None until it is saved.

        Examples
        --------
        >>> from tetrascope import Calibration, demo
        >>> demo.calibration().save("wednesday")
        >>> Calibration.load("wednesday").name
        'wednesday'
        """
        return printable_name(self.folder) if self.folder else None

    @classmethod
    def load(cls, folder: str | Path) -> Self:
        """Read a calibration that this or an earlier version saved.

        Parameters
        ----------
        folder
            The folder, or any file in it.

        Returns
        -------
        Calibration

        Raises
        ------
        InputError
            If it is missing, incomplete, damaged, or of a newer format.

        Examples
        --------
        >>> from tetrascope import Calibration, demo
        >>> demo.calibration().save("monday")
        >>> Calibration.load("monday")
        <Calibration: pass, channels red>
        """
        folder = Path(folder)
        loaded = cls(**vars(read_calibration(folder)))
        loaded._lies_in(folder.parent if folder.is_file() else folder)
        return loaded

    def save(self, folder: str | Path, *, overwrite: bool = False) -> None:
        """Write a self-contained folder, with summary.json and report.html.

        Parameters
        ----------
        folder
            It is made if need be.
        overwrite
            Replace a calibration that is there.

        Raises
        ------
        InputError
            If the folder already holds a calibration.

        Examples
        --------
        >>> from tetrascope import demo
        >>> import os
        >>> demo.calibration().save("tuesday")
        >>> sorted(os.listdir("tuesday"))
        ['calibration.json', 'calibration.npz', 'report.html', 'summary.json']
        """
        save_calibration(self, Path(folder), overwrite)
        self._lies_in(Path(folder))

    def _lies_in(self, folder: Path) -> None:
        object.__setattr__(self, "folder", folder.resolve())  # its content is frozen, not its place


def printable_name(path: Path) -> str:
    """A file's name may hold bytes that are no characters, and no report could be written with them."""
    return path.absolute().name.encode(errors="replace").decode()
