import numpy as np
import pytest
import rigs
import scipy.io

import tetrascope
from tetrascope.optics import design, masks
from tetrascope.optics.crlb import crlb_nm
from tetrascope.optics.imaging import Imager, Sensor
from tetrascope.optics.microscope import Microscope
from tetrascope.optics.pupil import Pupil
from tetrascope.simulation.presets import simulated_settings
from tetrascope.workflows.calibrating import channel_pupil


def test_the_gradient_matches_finite_differences():
    objective = design.MeanCrlb(Microscope.from_settings(rigs.SMALL, "red"), design.Goal(2, 3500, 20, 2), 32)
    point, direction = np.random.default_rng(0).normal(0, 0.3, (2, len(design.NOLLS)))
    difference = (objective(point + 0.01 * direction)[0] - objective(point - 0.01 * direction)[0]) / 0.02
    assert objective(point)[1] @ direction == pytest.approx(difference, rel=0.02)


def test_the_design_beats_the_reference_tetrapod(tmp_path):
    rig = simulated_settings()
    table = tetrascope.design(rig, 6, 3500, 20, tmp_path / "mask.npy")
    loaded = rig.model_copy(
        update={
            "channels": rigs.settings(red={"mask": {"kind": "phase", "file": tmp_path / "mask.npy"}}).channels
        }
    )
    ours = channel_pupil(loaded, "red")
    reference = Pupil(ours.microscope, masks.tetrapod(ours.microscope, 6))
    for planes in (13, 101):
        ours_nm, theirs_nm = (
            crlb_nm(
                Imager(Pupil(p.microscope, p.mask), Sensor(80, 0.12), 128),
                np.linspace(-3, 3, planes),
                3500,
                20,
                2,
            ).mean()
            for p in (ours, reference)
        )
        assert ours_nm < theirs_nm
    assert table.iloc[:, 1:].to_numpy().mean() == pytest.approx(ours_nm, rel=0.02)


def test_a_quartz_design_calibrates_and_localizes_as_promised(tmp_path):
    promised = tetrascope.design(rigs.SMALL, 3, 3500, 20, tmp_path / "mask.mat", levels=8)
    assert len(np.unique(scipy.io.loadmat(tmp_path / "mask.mat")["physMask"])) == 8
    rig = rigs.settings(red={"mask": {"kind": "height", "file": tmp_path / "mask.mat"}})
    truth = rigs.true_pupil(rig, rms_rad=0.1)
    calibration = rigs.calibrate_quickly(rigs.scan(truth, repeats=2), rig, repeats=2)
    z_um = np.linspace(-1.5, 1.5, 150)
    table = tetrascope.localize(
        rigs.scan(truth, [rigs.bead(24, 24, 3500)], z_um=z_um, background=20), calibration
    )
    assert calibration.verdict == "pass"
    assert not any(table["flags"])
    assert np.std(table["z_nm"] - 1e3 * z_um) == pytest.approx(promised["crlb_z_nm"].mean(), rel=0.2)
    planned = tetrascope.expected_precision(calibration, 3500, 20).query("-1500 <= z_nm <= 1500")
    assert planned["crlb_z_nm"].mean() == pytest.approx(table["crlb_z_nm"].mean(), rel=0.07)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"range_um": 40}, "2 to 20"),
        ({"photons": -1}, "photons"),
        ({"out": "m.png"}, ".npy"),
        ({"levels": 1}, "levels"),
    ],
)
def test_impossible_requests(changes, cause, tmp_path):
    with pytest.raises(tetrascope.InputError, match=cause):
        tetrascope.design(
            rigs.SMALL,
            **{"range_um": 4, "photons": 3000, "background": 5, "out": tmp_path / "m.mat"} | changes,
        )
