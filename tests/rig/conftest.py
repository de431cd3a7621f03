from contextlib import ExitStack
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest

from tetrascope.acquisition import Rig
from tetrascope.settings import Settings, validate_settings

CONFIGS = Path(str(files("tetrascope_configs")))
SHORT_SCAN = {
    "first_um": 1,
    "last_um": -1,
    "step_um": 0.5,
    "frames_per_step": 3,
    "dark_frames": 2,
    "validation_step_um": 0.25,
    "validation_frames_per_step": 2,
}


def even_light(stage_um, time_s):
    return np.full((24, 32), 2000.0)


@pytest.fixture
def make_settings():
    """The shipped demo settings with a short scan, another configuration, and any keys replaced."""

    def make(config="simulated.cfg", **tables):
        values = Settings.load(CONFIGS / "demo.toml").model_dump(exclude_none=True)
        values["hardware"]["config"] = CONFIGS / config
        values["stage"]["settle_ms"] = 100
        values["scan"] |= SHORT_SCAN | {"exposure_ms": 50}
        for name, keys in tables.items():
            values[name] = keys if name == "channels" else values[name] | keys
        return validate_settings(values, "the test")

    return make


@pytest.fixture
def make_rig(make_settings):
    with ExitStack() as rigs:

        def make(scene=even_light, *, seed=1, realtime=False, **settings):
            rig = Rig.simulated(make_settings(**settings), scene, seed=seed, realtime=realtime)
            return rigs.enter_context(rig)

        yield make


@pytest.fixture
def edited_config(tmp_path):
    """A shipped configuration with lines added, and with texts replaced."""

    def edit(*lines, source="automated.cfg", replace=()):
        text = (CONFIGS / source).read_text(encoding="utf-8")
        for old, new in dict(replace).items():
            assert old in text
            text = text.replace(old, new)
        (path := tmp_path / "edited.cfg").write_text("\n".join([text, *lines]), encoding="utf-8")
        return path

    return edit


@pytest.fixture
def make_automated(make_rig):
    """The simulated rig with lasers, a wheel, a lock and an XY stage, and keys of [hardware] replaced."""

    def make(scene=even_light, config="automated.cfg", **tables):
        lasers = Settings.load(CONFIGS / "automated.toml").hardware.model_dump(include={"lasers"})
        return make_rig(scene, config=config, **tables | {"hardware": lasers | tables.get("hardware", {})})

    return make


@pytest.fixture
def rig(make_rig):
    return make_rig()


@pytest.fixture
def assert_safe():
    """Check that a Rig or Controller is dark, idle and as it was after loading."""

    def check(rig, z_um=50):
        assert not rig.core.isSequenceRunning()
        assert not rig.core.getShutterOpen()
        assert rig.z_um == pytest.approx(z_um, abs=0.01)
        assert rig.core.getExposure() == 10
        if rig.core.hasProperty("Camera", "EMSwitch"):
            names = ("Gain", "EMSwitch", "FrameTransfer", "Output_Amplifier")
            found = [str(rig.core.getProperty("Camera", name)) for name in names]
            assert found == ["100", "On", "Off", "Electron Multiplying"]

    return check
