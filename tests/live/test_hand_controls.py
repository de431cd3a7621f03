"""Presets and the camera's region, as a script chooses them."""

from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import pytest
import rigs

import tetrascope
from tetrascope import Controller, InputError, RigError
from tetrascope.roi import Roi
from tetrascope.settings_hardware import ChannelSetup
from tetrascope.settings_table import Region
from tetrascope.simulation.presets import shipped_path, shipped_settings

PRESETS = """
#py ConfigGroup,Mode,fast,Camera,Exposure,12
#py ConfigGroup,Mode,fast,Excitation,Power,70
#py ConfigGroup,Mode,fast,Wheel,Label,2
#py ConfigGroup,Mode,blinding,Wheel,Label,4
#py ConfigGroup,Mode,blinding,Excitation,Power,151
#py ConfigGroup,Mode,binned,Camera,Binning,2
#py ConfigGroup,Light,off,Excitation,State,0
#py ConfigGroup,Light,on,Excitation,State,1
"""


@pytest.fixture
def automated(tmp_path, one_bead, quick_fits):
    """Opens the simulated rig with more presets, and with keys of [hardware] changed."""
    config = tmp_path / "presets.cfg"
    config.write_text(shipped_path("automated.cfg").read_text(encoding="utf-8") + PRESETS, encoding="utf-8")
    settings = shipped_settings("automated.toml")
    with ExitStack() as scopes:

        def opened(**changes):
            hardware = settings.hardware.model_copy(update={"config": config} | changes)
            return scopes.enter_context(
                Controller.simulated(settings.model_copy(update={"hardware": hardware}))
            )

        yield opened


def test_a_preset_holds_until_the_rig_is_closed(automated):
    owner = automated()
    core = owner.core
    with Controller(owner.settings, core=core) as scope:
        scope.set_preset("Mode", "fast")
        assert scope.current_presets == {"Channel": "2", "Mode": "fast", "Light": "on"}
        assert not core.python_devices["Excitation"].is_on
        assert scope.record(1).metadata["exposure_ms"] == 12
        assert (scope.laser_powers["excitation"], core.getProperty("Wheel", "Label")) == (70, "2")
        core.setProperty("Wheel", "Label", "3")  # behind its back
        assert scope.current_presets == {"Channel": "3", "Mode": None, "Light": "on"}
    assert core.getProperty("Wheel", "Label") == "1"


def test_a_preset_switches_a_laser_off_and_on_again(automated):
    scope = automated()
    scope.set_preset("Light", "off")
    dark = scope.record(1)[0]
    scope.set_preset("Light", "on")
    assert scope.laser_powers["excitation"] == 50
    assert dark.mean() < 105 < scope.record(1)[0].mean()


def test_an_unsafe_preset_changes_nothing(automated):
    scope = automated(channels={"red": ChannelSetup(presets={"Channel": "1"})})
    before = scope.current_presets, scope.laser_powers, scope.exposure_ms
    for group, name, said in (
        ("Mode", "blinding", "ceiling"),
        ("Mode", "binned", "pixel's size"),
        ("Mode", "fast", "hardware.channels"),
        ("Mode", "slow", "Mode/fast"),
    ):
        with pytest.raises(InputError, match=said):
            scope.set_preset(group, name)
    assert (scope.current_presets, scope.laser_powers, scope.exposure_ms) == before


@pytest.mark.parametrize("region", [(24, 10, 64, 70), (0, 0, 80, 76)])
def test_a_calibration_applies_within_a_region(small, quick_fits, region):
    """The bead is at 7.0, 6.3 µm of the sensor, and the channel's region starts at pixel 20, 8."""
    settings = rigs.settings(red={"region": {"x_px": 20, "y_px": 8, "width_px": 76, "height_px": 80}})
    calibration = replace(small[1], settings=settings, rois=(Roi((88, 96), (0, 0)),))
    with Controller.simulated(settings, calibration=calibration) as scope:
        scope.simulation.pupils["red"] = small[0]
        scope.simulation.show(lambda time_s: [[4.2, 5.18, 0, 4e5]])
        scope.set_region(*region)
        [live], movie = scope.stream(1), scope.record(1)
        assert scope.core.getROI() == [0, 0, 96, 88]
        part = scope.settings.channels["red"].region
        scope.reset_region()
        [whole] = scope.stream(1)
        assert scope.settings.channels == settings.channels
    corner_nm = 140 * np.array(region[:2])
    assert (part.x_px + region[0], part.y_px + region[1]) == (max(region[0], 20), max(region[1], 8))
    assert (live.image.shape, whole.image.shape) == (region[:1:-1], (88, 96))
    assert tuple(movie.metadata["origin_px"]) == region[:2]
    for rows, at_nm in (live.localizations, corner_nm), (tetrascope.localize(movie, calibration), corner_nm):
        assert rigs.xyz_nm(rows)[0, :2] + at_nm == pytest.approx(
            rigs.xyz_nm(whole.localizations)[0, :2], abs=25
        )


def test_a_region_that_cannot_be_read_changes_nothing(monkeypatch):
    monkeypatch.setattr("tetrascope.live.controls._COMMAND_WAIT_S", 0.2)
    with Controller.simulated(two_colour=True) as scope:
        full, settings = scope.region, scope.settings
        for region, said in (
            ((0, 0, 20, 20), "leaves out channel"),
            ((-1, 0, 20, 20), "within the full frame"),
            ((0, 1, *full[2:]), "within the full frame"),
            ((0, 0, 7, 20), "at least 8"),
            ((0.5, 0, 20, 20), "whole pixels"),
        ):
            with pytest.raises(InputError, match=said):
                scope.set_region(*region)
        for _ in scope.stream(1, dark=True):
            with pytest.raises(RigError, match="busy"):
                scope.set_region(0, 8, full[2], 20)
        assert (scope.region, scope.settings) == (full, settings)


def test_the_full_frame_is_the_settings_own_region(automated):
    scope = automated(region=Region(x_px=8, y_px=16, width_px=64, height_px=48))
    scope.set_region(10, 20, 30, 30)
    assert scope.region == (10, 20, 30, 30)
    scope.reset_region()
    assert scope.region == (8, 16, 64, 48)
