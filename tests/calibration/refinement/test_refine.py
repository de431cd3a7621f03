"""Refining on movies whose aberration is known, on the small rig."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
import rigs
import tifffile
from scipy import ndimage

import tetrascope
from tetrascope.calibration.findings import Finding
from tetrascope.calibration.refinement.record import Refinement, as_vector
from tetrascope.io.calibration_folder import write_calibration
from tetrascope.optics.field import EXPONENTS, FieldVariation
from tetrascope.optics.imaging import Imager, Sensor, View
from tetrascope.optics.masks import build_mask
from tetrascope.report.refinement import refinement_section
from tetrascope.roi import Roi
from tetrascope.settings import Region
from tetrascope.simulation.matching import as_truth, score
from tetrascope.simulation.stacks import random_emitters
from tetrascope.workflows.preparation import FrameSource, prepare_localizers
from tetrascope.workflows.refining import advise_on_refining

pytestmark = pytest.mark.filterwarnings("error::tetrascope.TetrascopeWarning")

SAMPLE_RAD = np.array([0.2, -0.2, 0.15, 0.1, -0.1, 0.05, 0.08, -0.1, 0.05, 0, 0.03])  # Noll 5 to 15
FRAMES, SHAPE = 24, (112, 112)


def in_sample(pupil):
    return replace(pupil, zernike_rad=pupil.zernike_rad + np.pad(SAMPLE_RAD, (1, 0)))


def light(pupil, emitters, shape=SHAPE, focus_depth_um=None):
    """Photons from each frame's rows of (x, y, z, photons), each drawn from the pupil with no spline."""
    sensor, frames = Sensor(48, rigs.PIXEL_UM), np.zeros((len(emitters), shape[0] + 48, shape[1] + 48))
    imager = Imager(pupil, sensor, 128)
    for frame, rows in zip(frames, emitters, strict=True):
        for x_um, y_um, z_um, photons in rows:
            (left, x_um), (top, y_um) = divmod(x_um, rigs.PIXEL_UM), divmod(y_um, rigs.PIXEL_UM)
            if focus_depth_um:
                imager, z_um = Imager(replace(pupil, height_um=z_um), sensor, 64), -focus_depth_um
            frame[int(top) :, int(left) :][:48, :48] += (
                photons * View(imager, np.array([x_um, y_um, z_um])).image
            )
    return frames[:, 24:-24, 24:-24]


def added_rad(before, after, name="red"):
    old, new = (np.array(list(one.channels[name].zernike_rad.values())) for one in (before, after))
    return new - old


def outcome(calibration, name="red"):
    return Refinement.of(calibration.channels[name]).outcome


def advise(calibration, movie, focus_depth_um=None):
    [localizer] = prepare_localizers(calibration, FrameSource.of_movies([movie]), focus_depth_um, check=False)
    advise_on_refining(calibration, movie, localizer, focus_depth_um)


@pytest.fixture(autouse=True)
def _sooner(monkeypatch):
    """All but the shared refinement stop a step early, and no test draws the beads' figures again."""
    monkeypatch.setattr("tetrascope.calibration.refinement.pipeline._MOST_STEPS", 2)
    monkeypatch.setattr("tetrascope.workflows.saving.report_page", lambda calibration: "")


@pytest.fixture(scope="module")
def molecules():
    rng = np.random.default_rng(3)
    return [random_emitters(rng, 6, 12, 1.3, 6000) + np.array([1.8, 1.8, 0, 0]) for _ in range(FRAMES)]


@pytest.fixture(scope="module")
def surroundings(small):
    """A lumpy background, and a bright fiducial on the coverslip that drifts."""
    lumps = ndimage.gaussian_filter(np.random.default_rng(4).normal(size=SHAPE), 4)
    fiducial = [np.array([rigs.bead(14 + frame / 4, 14, 150_000)]) for frame in range(FRAMES)]
    return light(small[0], fiducial) + 15 * np.exp(0.4 * lumps / lumps.std())


@pytest.fixture(scope="module")
def plain(small, molecules, surroundings):
    return rigs.noisy(light(small[0], molecules) + surroundings)


@pytest.fixture(scope="module")
def aberrated(small, molecules, surroundings):
    return rigs.noisy(light(in_sample(small[0]), molecules) + surroundings)


@pytest.fixture(scope="module")
def refined(small, aberrated):
    return tetrascope.refine(aberrated, small[1])


def test_the_samples_aberration_is_found_within_its_stated_error(small, refined):
    added, record = added_rad(small[1], refined), Refinement.of(refined.channels["red"])
    assert (record.outcome, refined.verdict, added[0]) == ("changed", "pass", 0)
    assert np.linalg.norm(added[1:] - SAMPLE_RAD) < 0.06
    assert 0.4 < np.sqrt(np.mean(((added[1:] - SAMPLE_RAD) / as_vector(record.error_rad)) ** 2)) < 2
    assert as_vector(record.sample_zernike_rad) == pytest.approx(added[1:])
    assert "What changed" in refinement_section(refined.channels["red"])
    assert refinement_section(small[1].channels["red"]) == ""


def test_errors_fall_to_those_stated(small, refined, aberrated, molecules):
    truth = as_truth([1e3 * rows for rows in molecules])
    before, after = (
        score(tetrascope.localize(aberrated, one, check=False), truth) for one in (small[1], refined)
    )
    assert np.linalg.norm(after.rms_nm) < 0.8 * np.linalg.norm(before.rms_nm)
    assert after.over_reported.max() < 1.25 < before.over_reported.max()


def test_lumps_neighbours_and_a_fiducial_are_no_aberration(small, plain):
    result = tetrascope.refine(plain, small[1], check=False)
    assert outcome(result) == "kept"
    assert result.channels["red"].pupil is small[1].channels["red"].pupil
    assert "do not clearly support" in refinement_section(result.channels["red"])


def test_a_change_that_the_held_out_frames_do_not_show_is_not_made(small, plain, aberrated):
    movie = np.where((np.arange(FRAMES) // 4 % 3 == 1)[:, None, None], plain, aberrated)
    result = tetrascope.refine(movie, small[1], check=False)
    record = Refinement.of(result.channels["red"])
    assert np.linalg.norm(as_vector(record.found_rad)) > 0.3
    assert (record.outcome, record.sample_zernike_rad) == ("kept", {})
    assert record.held_out_gain_sigmas < -3
    assert not added_rad(small[1], result).any()


def test_the_command_keeps_an_earlier_refinement(refined, aberrated, cli, tmp_path):
    write_calibration(refined, tmp_path / "once")
    tifffile.imwrite(movie := tmp_path / "movie.tif", aberrated)
    words = "refine", movie, "--calibration", tmp_path / "once", "--out", tmp_path / "twice"
    result = cli(*words)
    assert result.exit_code == 0, result.output
    assert "The pupil was kept" in result.output
    assert not added_rad(refined, tetrascope.Calibration.load(tmp_path / "twice")).any()
    stored = json.loads((tmp_path / "twice" / "summary.json").read_text())["channels"]["red"]["refinement"]
    assert stored["sample_zernike_rad"] == Refinement.of(refined.channels["red"]).sample_zernike_rad
    assert cli(*words).exit_code == 2  # it would overwrite


def test_emitters_that_stay_on_are_too_few_molecules(small, cli, tmp_path):
    write_calibration(small[1], folder := tmp_path / "cal")
    beads = np.array([rigs.bead(x, y, 8000) for x in range(16, 160, 28) for y in range(16, 160, 28)])
    frames = rigs.noisy(10 + light(in_sample(small[0]), [beads], (160, 160)), repeats=9)
    tifffile.imwrite(movie := tmp_path / "beads.tif", frames)
    result = cli("refine", movie, "--calibration", folder, "--out", tmp_path / "out", "--no-check")
    assert result.exit_code == 1
    assert int(re.search(r"too few clear molecules, (\d+) to fit", result.output)[1]) < len(beads) / 4


@pytest.mark.parametrize("frames", [0, 1, 2])
def test_a_very_short_movie_keeps_the_pupil(small, aberrated, frames):
    with pytest.warns(tetrascope.TetrascopeWarning, match="too few"):
        assert outcome(tetrascope.refine(aberrated[:frames], small[1], check=False)) == "too-few-molecules"


def test_a_movie_of_several_depths_is_refused(small, aberrated, tmp_path):
    planes = {"PositionZ": [50, 50, 51, 51], "PositionZUnit": ["µm"] * 4}
    path, metadata = tmp_path / "stepped.ome.tif", {"axes": "TYX", "Plane": planes}
    tifffile.imwrite(path, aberrated[:4], ome=True, photometric="minisblack", metadata=metadata)
    with pytest.raises(tetrascope.InputError, match="focus was stepped"):
        tetrascope.refine(path, small[1], focus_depth_um=2)


def test_each_channel_is_refined_by_itself_and_a_failure_stays(small, aberrated):
    view, channel = small[1].settings.channels["red"], small[1].channels["red"]
    left, right = (Region(x_px=x, y_px=0, width_px=SHAPE[1], height_px=SHAPE[0]) for x in (0, SHAPE[1]))
    views = {
        "green": view.model_copy(update={"region": left}),
        "red": view.model_copy(update={"region": right, "flip_x": True}),
    }
    failed = replace(channel, findings=(Finding("fail", "drift", "It drifted.", "Wait."),))
    both = replace(
        small[1],
        settings=small[1].settings.model_copy(update={"channels": views}),
        channels={"green": channel, "red": failed},
        rois=(),
    )
    movie = np.dstack([rigs.noisy(np.full(aberrated.shape, 10.0)), aberrated[..., ::-1]])
    with pytest.warns(tetrascope.TetrascopeWarning) as caught:
        result = tetrascope.refine(movie, both, check=False)
    assert (outcome(result, "green"), outcome(result), result.verdict) == (
        "too-few-molecules",
        "changed",
        "fail",
    )
    assert np.linalg.norm(added_rad(both, result)[1:] - SAMPLE_RAD) < 0.06
    assert "Only some channels" in str(caught[-1].message)


def test_the_fields_own_change_is_not_taken_for_the_samples(small, molecules):
    """The movie is a crop, 100 pixels from the centre of a field along which astigmatism and coma grow."""
    slopes = np.zeros((len(EXPONENTS), 12))
    slopes[0, [1, 4]] = 0.2, -0.15
    field = FieldVariation(np.array([56.0, 56.0]), 100.0, {"zernike_rad": slopes})
    channel = replace(
        small[1].channels["red"], field=field, beads_px=np.array([[0, 0], [212, 0], [212, 112.0]])
    )
    calibration = replace(small[1], channels={"red": channel}, rois=(Roi((112, 212), (0, 0)),))

    def drawn(row):
        return light(field.applied(in_sample(small[0]), row[:2] / rigs.PIXEL_UM + [100, 0]), [[row]])[0]

    movie = rigs.noisy(np.array([10 + sum(map(drawn, rows[:4])) for rows in molecules]))
    result = tetrascope.refine(movie, calibration, origin_px=(100, 0), check=False)
    assert np.linalg.norm(added_rad(calibration, result)[1:] - SAMPLE_RAD) < 0.06
    assert result.channels["red"].field is field


def test_refining_is_suggested_only_where_it_helps(small, refined, plain, aberrated):
    plain, aberrated = (np.concatenate([one, one]) for one in (plain, aberrated))  # long enough to look at
    with pytest.warns(tetrascope.TetrascopeWarning, match="tetrascope refine"):
        advise(small[1], aberrated)
    advise(small[1], plain)
    advise(refined, aberrated)


def test_in_water_the_aberration_is_found_at_the_focus_depth_and_holds_there(small, molecules, monkeypatch):
    monkeypatch.setattr("tetrascope.calibration.depth._LEAST_SAMPLES", 64)  # for speed, as is the smooth mask
    channel = small[1].channels["red"]
    microscope = replace(channel.pupil.microscope, sample_index=1.334)
    mask = build_mask(
        rigs.settings(red={"mask": {"kind": "tetrapod", "range_um": 3}}).channels["red"].mask,
        microscope,
        None,
    )
    water = replace(channel.pupil, microscope=microscope, mask=mask)
    calibration = replace(small[1], channels={"red": replace(channel, pupil=water)})
    heights = [rows[:4] * [1, 1, 0.6, 1] + [0, 0, 1.6, 0] for rows in molecules]
    photons = 10 + light(in_sample(water), heights, focus_depth_um=2)
    result = tetrascope.refine(rigs.noisy(photons), calibration, focus_depth_um=2, check=False)
    assert np.linalg.norm(added_rad(calibration, result)[1:] - SAMPLE_RAD) < 0.08
    with pytest.warns(tetrascope.TetrascopeWarning, match="at a focus depth of 2 µm, and is used with no"):
        advise(result, photons)
