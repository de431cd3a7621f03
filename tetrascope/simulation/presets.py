"""The settings of the simulated rigs."""

from importlib import resources
from pathlib import Path

from tetrascope.acquisition.config_file import read_config
from tetrascope.errors import InputError
from tetrascope.settings import Analysis, Settings


def shipped_path(name: str) -> Path:
    return Path(str(resources.files("tetrascope_configs") / name))


def shipped_settings(name: str) -> Settings:
    return Settings.load(shipped_path(name))


def window_settings() -> Settings:
    """The experiment's rig, with its lasers, XY stage and short scan, but calibrated on all its beads."""
    return shipped_settings("experiment.toml").model_copy(update={"analysis": Analysis()})


def simulated_settings(rig: Settings | None = None, two_colour: bool = False) -> Settings:
    """A shipped rig; or the user's, with simulated devices in place of any real ones that it names."""
    if rig is None:
        return shipped_settings("two_colour.toml" if two_colour else "simulated.toml")
    if two_colour:
        raise InputError("Give a rig to simulate or ask for the two-colour one, not both.")
    if (
        rig.hardware
        and rig.hardware.config.is_file()
        and read_config(rig.hardware.config).has_simulated_camera
    ):
        return rig
    hardware = shipped_settings("simulated.toml").hardware
    assert hardware is not None
    limits = rig.hardware.model_dump(include={"max_em_gain", "timeout_s"}) if rig.hardware else {}
    return rig.model_copy(update={"hardware": hardware.model_copy(update=limits)})
