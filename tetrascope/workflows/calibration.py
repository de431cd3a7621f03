"""The public Calibration: the record, with the means to load and save it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

from tetrascope.calibration.record import CalibrationRecord
from tetrascope.io.calibration_folder import read_calibration
from tetrascope.workflows.saving import save_calibration


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(CalibrationRecord):
    """A rig's retrieved PSFs, their bias corrections, and whether to trust them."""

    @classmethod
    def load(cls, folder: str | Path) -> Self:
        """Read a calibration folder. Raises InputError if it is missing, incomplete or damaged."""
        return cls(**vars(read_calibration(Path(folder))))

    def save(self, folder: str | Path, *, overwrite: bool = False) -> None:
        """Write a self-contained folder, with summary.json and report.html."""
        save_calibration(self, Path(folder), overwrite)
