"""A first rig.toml, with every value that cannot be known marked for checking."""

from collections.abc import Iterable
from pathlib import Path

from tetrascope.acquisition.config_file import Config, read_config
from tetrascope.commissioning import draft_analysis
from tetrascope.commissioning import hardware_guess as found
from tetrascope.commissioning.draft_hardware import hardware_tables
from tetrascope.commissioning.draft_lines import Line, Tables, as_toml, guess, optional, toml_key
from tetrascope.errors import InputError
from tetrascope.io.movies.opening import open_movie
from tetrascope.outputs import claim, write_text
from tetrascope.settings_file import UNKNOWN, written_path

_HEADER = f"""\
# Tetrascope's settings for one rig. Paths are relative to this file.
# Each line marked CHECK holds a guess, or a placeholder from another microscope. Correct it, then delete
# the line draft = true. A line that begins with # is optional. To use it, remove the #
# and fill in any "{UNKNOWN}".
"""
_OIL_INDEX, _WATER_INDEX = 1.518, 1.333
_LEAST_NA = 1.0  # an objective below it is there to find the sample
_USUAL_PIXEL_UM = {"emccd": 16, "scmos": 6.5}
_PIXELS_UM = 0.02, 0.2  # in the sample; others belong to such an objective, or are not calibrated


def write_draft(
    out: str | Path = "rig.toml", config: str | Path | None = None, *, overwrite: bool = False
) -> dict[str, str]:
    """Write the file, and return the keys to check, each with its reason. `config` is read, never loaded."""
    out, config = Path(out), None if config is None else Path(config)
    _claim(out, config, overwrite)
    parsed = _read(config) if config else Config()
    cameras = found.physical_cameras(parsed, found.choose_camera(parsed).label)
    channels: dict[str, str | None] = {label: label for label in cameras} or {"main": None}
    config_path = written_path(config.resolve(), out.resolve().parent) if config else None
    tables = hardware_tables(parsed, config_path, channels)
    return _write(out, _HEADER, tables | _microscope(parsed) | {"scan": _SCAN} | _channels(channels))


def write_analysis_draft(out: Path, stack: Path | None = None, *, overwrite: bool = False) -> dict[str, str]:
    """As `write_draft`, with no hardware, and with what the metadata of `stack` says."""
    _claim(out, stack, overwrite)
    stated = {}
    if stack:
        with open_movie(stack) as movie:
            stated = movie.metadata
    microscope = _microscope(Config()) | {"stage": [_focus_direction(None)]}
    tables = draft_analysis.blanked(microscope | _channels(draft_analysis.channel_names(stated)))
    return _write(out, draft_analysis.HEADER, draft_analysis.with_stated(tables, stated))


def _claim(out: Path, source: Path | None, overwrite: bool) -> None:
    if source and out.exists() and source.exists() and out.samefile(source):
        raise InputError(f"{out} is the file to be read. Choose another output, such as rig.toml.")
    claim([out], overwrite)


def _write(out: Path, header: str, tables: Tables) -> dict[str, str]:
    write_text(out, f"{header}\n{as_toml(tables)}")
    return {
        f"{name}.{line.key}": line.summary for name, lines in tables.items() for line in lines if line.doubt
    }


def _read(path: Path) -> Config:
    config = read_config(path)
    if not config.devices:
        raise InputError(
            f"{path} has no line like Device,Label,Adapter,Name. Give the .cfg that Micro-Manager's Hardware "
            "Configuration Wizard saved."
        )
    return config


def _microscope(config: Config) -> Tables:
    camera = found.choose_camera(config).label
    kind = found.camera_kind(config, camera)
    pixel_um = _USUAL_PIXEL_UM[kind.label or ""]
    binned = "; hardware.binning multiplies it" if config.devices else ", times any binning"
    return {
        "optics": [
            _aperture(config),
            guess("immersion_index", _OIL_INDEX, "oil 1.518, silicone 1.406, water 1.333"),
            guess("sample_index", _WATER_INDEX, "of what the beads are in: water 1.333, glycerol 1.47"),
            _magnification(found.pixel_sizes_um(config, camera), pixel_um),
            optional("relay_focal_length_mm", 120, "of the 4f lenses; gives the mask's offset in µm"),
            optional("bead_diameter_nm", 100),
        ],
        "camera": [
            Line("kind", kind.label, kind.doubt, doubt=bool(kind.doubt)),
            guess("pixel_size_um", pixel_um, f"the sensor's own pixel{binned}"),
            optional("em_gain", 100, "1 switches multiplication off"),
            optional("adu_per_photon", 10, "`tetrascope doctor --photon-transfer` measures it"),
        ],
        "stage": [
            _focus_direction(found.focus_direction(config, found.choose_stage(config).label)),
            optional("min_um", 0, "the stage is never sent beyond these"),
            optional("max_um", 100),
            optional("settle_ms", 100, "`tetrascope doctor` checks it"),
        ],
    }


def _aperture(config: Config) -> Line:
    na = max((na for na in found.apertures(config) if _LEAST_NA <= na < _OIL_INDEX), default=1.4)
    lenses = "; ".join(found.objectives(config))
    return guess("na", na, "the objective's" + (f"; the configuration lists {lenses}" if lenses else ""))


def _magnification(sizes_um: dict[str, float], pixel_um: float) -> Line:
    usable_um = [size_um for size_um in sizes_um.values() if _PIXELS_UM[0] < size_um <= _PIXELS_UM[1]]
    pixels = ", ".join(f"{size_um:g} µm ({name})" for name, size_um in sizes_um.items())
    return guess(
        "magnification",
        round(pixel_um / min(usable_um), 2) if usable_um else 100,
        "from sample to camera, relay included"
        + (f"; the configuration's pixels are {pixels}" if pixels else ""),
    )


def _focus_direction(stated: str | None) -> Line:
    test = "test which way a rising stage value moves the focus: toward_sample or away_from_sample"
    return guess(
        "focus_direction", stated or "toward_sample", f"as the configuration says; {test}" if stated else test
    )


def _channels(names: Iterable[str]) -> Tables:
    parts = (("", _CHANNEL), (".mask", _MASK))
    return {f"channels.{toml_key(name)}{part}": lines for name in names for part, lines in parts}


_SCAN = [
    guess(
        "first_um", 3.5, "from the focus; first_um to last_um should span a little more than the mask's range"
    ),
    guess("last_um", -3.5, "the other end"),
    optional("step_um", 0.25),
    optional("frames_per_step", 20),
    optional("exposure_ms", 50),
    optional("dark_frames", 20, "0 if the light cannot be blocked"),
]
_CHANNEL = [guess("wavelength_nm", 610, "of the emission, after the filters")]
_MASK = [
    guess("kind", "tetrapod", "tetrapod, double-helix, astigmatic or none; height or phase with a file"),
    guess("range_um", 6, "the depth that a tetrapod was designed for; not for other kinds"),
    optional("file", "mask.mat", "the mask's own map, for the kinds height and phase"),
]
