import inspect
import logging
import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
os.environ.setdefault("PYTEST_RUNNING", "1")  # keeps pymmcore-plus from writing a log in the user's folder
# Workers and child processes inherit these. BLAS's idle threads spin on the other worker's core, and glibc
# would hand the memory of every large array back to the system, only to ask for it again.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MALLOC_MMAP_THRESHOLD_", str(2**25))
os.environ.setdefault("MALLOC_TRIM_THRESHOLD_", str(2**28))

pytest_plugins = ["table_fixtures"]

settings.register_profile("seeded", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("seeded")

TESTS = Path(__file__).parent
FITTING_NOTHING = [TESTS / name for name in ("io/movies", "io/tables", "optics", "postprocess", "rig")]


def fits_nothing(test):
    return (
        any(test.path.is_relative_to(folder) for folder in FITTING_NOTHING)
        and not {"small", "synthetic"} & set(test.fixturenames)
        and "doctor" not in test.path.name
    )


def pytest_collection_modifyitems(config, items):
    """Each of two workers starts on its own half of the tests, and then takes from the other's end.

    The first starts with all that share the slowest calibration, and in a new clone compiles the kernels
    for it. The second starts with those that need no kernel, and later finds them compiled.
    """
    if hasattr(config, "workerinput"):
        fitting = [test for test in items if not fits_nothing(test)]
        fitting.sort(key=lambda test: "synthetic" not in test.fixturenames)
        half = len(items) // 2
        items[:] = [*fitting[:half], *filter(fits_nothing, items), *fitting[half:]]


def pytest_runtest_setup():
    """Importing pymmcore-plus sets the root logger to DEBUG, at which numba and matplotlib crawl."""
    logging.getLogger().setLevel(logging.WARNING)


@pytest.fixture(scope="session", autouse=True)
def _less_work():
    import rigs

    with rigs.shared_useful_ranges(), rigs.one_thread():
        yield


@pytest.fixture(scope="session")
def shared_data():
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the measured and known-answer data in ../shared/data is absent")
    return folder


@pytest.fixture(scope="session")
def small():
    """A calibrated 3 µm tetrapod rig: (true pupil, calibration)."""
    import rigs

    truth = rigs.true_pupil(rigs.SMALL, seed=1)
    with rigs.real_threads():
        return truth, rigs.calibrate(rigs.scan(truth, repeats=4), repeats=4, model="paper")


@pytest.fixture(scope="session")
def small_scan(small):
    """A scan of that rig with one frame a plane. It is shared, and so read-only."""
    import rigs

    frames = rigs.scan(small[0])
    frames.flags.writeable = False
    return frames


@pytest.fixture(scope="session")
def small_folder(small, tmp_path_factory):
    folder = tmp_path_factory.mktemp("small") / "my calibration"
    small[1].save(folder)
    return folder


@pytest.fixture(scope="session")
def synthetic(shared_data):
    """The independently simulated scan, calibrated with the paper's model."""
    import tetrascope

    folder = shared_data / "synthetic"
    return tetrascope.calibrate(
        folder / "scan.tif", folder / "rig.toml", z_um=(3.5, -3.5), frames_per_step=20, model="paper"
    )


@pytest.fixture
def one_bead(monkeypatch):
    """Simulated rigs get a quarter of their field, which holds one bead."""
    monkeypatch.setattr("tetrascope.simulation.scene.SENSOR_PX", 96)


@pytest.fixture
def quick_fits(monkeypatch):
    """Calibrations are as in `rigs.quick_fits`, and have the paper's model unless another is named."""
    import rigs

    import tetrascope

    for function in (tetrascope.calibrate, tetrascope.Controller.calibrate):
        monkeypatch.setitem(inspect.unwrap(function).__kwdefaults__, "model", "paper")
    monkeypatch.setattr("tetrascope.simulation.scene._PATCH_PX", 97)  # still twice the small rig's window
    monkeypatch.setattr("tetrascope.simulation.scene._PUPIL_SAMPLES", 112)
    with rigs.quick_fits():
        yield


@pytest.fixture
def no_report():
    import rigs

    with rigs.no_report():
        yield


@pytest.fixture
def cli():
    """Run the command line in this process; a traceback fails the test."""
    from typer.testing import CliRunner

    from tetrascope.cli import app

    return lambda *arguments: CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
