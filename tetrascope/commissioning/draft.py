"""A first rig.toml, with every value that cannot be known marked for checking."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from tetrascope.acquisition.config_file import Config, read_config
from tetrascope.commissioning import hardware_guess as guess
from tetrascope.errors import InputError
from tetrascope.io.outputs import claim, write_text

_HEADER = """\
# Tetrascope's settings for one rig. Paths are relative to this file.
# Each line marked CHECK holds a guess, or a placeholder from another microscope. Correct it, then delete
# the line draft = true. A line that begins with # is optional: remove the # to use it.
"""


class Line(NamedTuple):
    key: str
    value: object  # for an unused line, an example
    comment: str = ""
    doubt: bool = False
    is_used: bool = True

    def __str__(self) -> str:
        value = json.dumps(self.value, ensure_ascii=False)  # these are valid TOML too
        comment = f"  # {'CHECK: ' if self.doubt else ''}{self.comment}" if self.comment else ""
        return f"{'' if self.is_used else '# '}{self.key} = {value}{comment}"


def write_draft(
    out: str | Path = "rig.toml", config: str | Path | None = None, *, overwrite: bool = False
) -> dict[str, str]:
    """Write the file, and return the keys to check, each with its reason. `config` is read, never loaded."""
    out, config = Path(out), None if config is None else Path(config)
    if config and out.exists() and config.exists() and out.samefile(config):
        raise InputError(f"{out} is the configuration itself. Give another --out, such as rig.toml.")
    claim([out], overwrite)
    parsed = _read(config) if config else Config()
    camera, stage = guess.choose_camera(parsed), guess.choose_stage(parsed)
    tables = {
        "hardware": list(_hardware(parsed, config, out, camera, stage)),
        "hardware.camera_properties": [_optional("ReadoutMode", "10.000 MHz", "any of the camera's own")],
        "optics": _optics(parsed, camera.label),
        "camera": _camera(parsed, camera.label),
        "stage": _stage(parsed, stage.label),
        "scan": _SCAN,
        "channels.main": _CHANNEL,
        "channels.main.mask": _MASK,
    }
    blocks = ("\n".join([f"[{name}]", *map(str, lines)]) for name, lines in tables.items())
    write_text(out, _HEADER + "\n" + "\n\n".join(blocks) + "\n")
    return {
        f"{name}.{line.key}": f"{line.value}: {line.comment}" if line.is_used else line.comment
        for name, lines in tables.items()
        for line in lines
        if line.doubt
    }


def _read(path: Path) -> Config:
    config = read_config(path)
    if not config.devices:
        raise InputError(
            f"{path} has no line like Device,Label,Adapter,Name. Give the .cfg that Micro-Manager's Hardware "
            "Configuration Wizard saved."
        )
    return config


def _check(key: str, value: object, reason: str) -> Line:
    return Line(key, value, reason, doubt=True)


def _optional(key: str, example: object, comment: str = "") -> Line:
    return Line(key, example, comment, is_used=False)


def _hardware(
    config: Config, path: Path | None, out: Path, camera: guess.Choice, stage: guess.Choice
) -> Iterator[Line]:
    yield Line("draft", True, "delete this line once every marked line is right")
    if path is None:
        yield _check("config", "MMConfig.cfg", "the configuration that Micro-Manager loads")
    else:
        yield Line("config", _written_path(path, out))
    yield _optional("adapter_path", "C:/Program Files/Micro-Manager-2.0", "only if it is not found")
    for key, choice in {"camera": camera, "stage": stage, "shutter": guess.choose_shutter(config)}.items():
        if path is None:
            yield _optional(key, "its label", "by default the configuration's own")
        else:
            yield Line(key, choice.label or "its label", choice.doubt, bool(choice.doubt), bool(choice.label))
    yield _optional("max_em_gain", 300, "higher gains are refused")
    yield _optional("timeout_s", 10, "the limit of each wait for a device")
    yield _optional("cooling_timeout_s", 600, "0 images without waiting for the cooler")


def _written_path(path: Path, out: Path) -> str:
    """With forward slashes, which Windows takes and TOML does not read as escapes."""
    path, folder = path.resolve(), out.resolve().parent
    return (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix()


def _optics(config: Config, camera: str | None) -> list[Line]:
    lenses, pixels = "; ".join(guess.objectives(config)), ", ".join(guess.pixel_sizes(config, camera))
    overall = "from sample to camera, relay included"
    return [
        _check("na", 1.4, "the objective's" + (f"; the configuration lists {lenses}" if lenses else "")),
        _check("immersion_index", 1.518, "oil 1.518, silicone 1.406, water 1.333"),
        _check(
            "magnification", 100, overall + (f"; the configuration's pixels are {pixels}" if pixels else "")
        ),
        _optional("sample_index", 1.333, "of what the beads are in"),
        _optional("relay_focal_length_mm", 120, "of the 4f lenses; gives the mask's offset in µm"),
        _optional("bead_diameter_nm", 100),
    ]


def _camera(config: Config, camera: str | None) -> list[Line]:
    kind = guess.camera_kind(config, camera)
    return [
        Line("kind", kind) if kind else _check("kind", "emccd", "emccd, scmos or ccd"),
        _check("pixel_size_um", 16, "the sensor's own pixel, times the binning"),
        _optional("em_gain", 100, "1 switches multiplication off"),
        _optional("adu_per_photon", 10, "`tetrascope doctor --photon-transfer` measures it"),
    ]


def _stage(config: Config, stage: str | None) -> list[Line]:
    direction = guess.focus_direction(config, stage)
    test = "test which way a rising stage value moves the focus: toward_sample or away_from_sample"
    return [
        _check(
            "focus_direction",
            direction or "toward_sample",
            f"as the configuration says; {test}" if direction else test,
        ),
        _optional("min_um", 0, "the stage is never sent beyond these"),
        _optional("max_um", 100),
        _optional("settle_ms", 100, "`tetrascope doctor` checks it"),
    ]


_SCAN = [
    _check(
        "first_um", 3.5, "from the focus; first_um to last_um should span a little more than the mask's range"
    ),
    Line("last_um", -3.5),
    _optional("step_um", 0.25),
    _optional("frames_per_step", 20),
    _optional("exposure_ms", 50),
    _optional("dark_frames", 20, "0 on a rig without a shutter"),
]
_CHANNEL = [_check("wavelength_nm", 610, "of the emission, after the filters")]
_MASK = [
    _check("kind", "tetrapod", "tetrapod, double-helix, astigmatic or none; height or phase with a file"),
    _check("range_um", 6, "the depth that a tetrapod was designed for; remove it for other kinds"),
    _optional("file", "mask.mat", "the mask's own map, for the kinds height and phase"),
]
