"""What a path is, for files that are dropped on the window or named on the command line."""

from pathlib import Path

from tetrascope.io.calibration_folder import INDEX
from tetrascope.io.tables import delimited

IMAGES = "Images (*.tif *.tiff *.stk *.sif *.nd2 *.czi *.lif *.spe *.npy *.h5 *.hdf5 *.mat);;All files (*)"
TABLES = "Tables (*.csv *.txt *.tsv *.hdf5 *.h5 *.mat);;All files (*)"
SETTINGS = "Settings (*.toml)"


def calibration_folder(path: Path) -> Path | None:
    """The calibration that a path names, by its folder or by a file in it."""
    if not path.is_dir() and path.suffix.lower() in (".json", ".npz", ".html"):
        return path.parent
    return path if (path / INDEX).is_file() else None


def is_settings(path: Path) -> bool:
    return path.suffix.lower() == ".toml"


def is_table(path: Path) -> bool:
    """HDF5 may hold either; Picasso's tables have a .yaml beside them."""
    name = path.name.lower()
    is_picassos = name.endswith((".hdf5", ".h5")) and path.with_suffix(".yaml").is_file()
    return is_picassos or name.endswith((*delimited.ENDINGS, "_sml.mat"))


def is_images(path: Path) -> bool:
    return not (calibration_folder(path) or is_table(path) or is_settings(path))
