"""The whole job in one run: acquire, retrieve, correct the bias, localize."""

import os
import shutil
import tempfile
import threading
import weakref
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Self, TypeVar

import numpy as np
import pandas as pd
from pymmcore_plus import CMMCorePlus

from tetrascope.acquisition import Rig, scan_frames
from tetrascope.calibration.localizer import Localizer
from tetrascope.calibration.result import Calibration
from tetrascope.errors import InputError, RigError, Stopped
from tetrascope.frames import FrameInfo
from tetrascope.io.calibration_folder import SCAN
from tetrascope.io.movies import Movie, open_movie
from tetrascope.io.outputs import claim
from tetrascope.io.recording import RecordingWriter
from tetrascope.live.pump import Pump
from tetrascope.localization.precompile import compiling_meanwhile
from tetrascope.parallel import serial_blas
from tetrascope.progress import Progress, silent
from tetrascope.settings import Settings
from tetrascope.settings_file import stored_settings
from tetrascope.simulation.scene import Simulation
from tetrascope.workflows.calibrating import (
    SettingsLike,
    as_settings,
    calibrate,
    channel_jobs,
    channel_pupil,
    check_model,
)
from tetrascope.workflows.saving import claim_folder

Result = TypeVar("Result")
PathLike = str | os.PathLike


@dataclass(frozen=True, eq=False)
class LiveFrame:
    number: int  # from 1
    image: np.ndarray  # [y, x], in ADU
    info: FrameInfo
    localizations: pd.DataFrame | None  # None without a calibration


class Controller:
    """A rig, real or simulated. Use it in a `with` block, or call `close`.

    One job runs at a time. `stop`, `move_to` and the camera's settings may be used from any thread.
    """

    def __init__(self, rig: SettingsLike, core: CMMCorePlus | None = None) -> None:
        """Load the hardware that a rig.toml names; or use `core`, which is loaded already and stays so."""
        settings = as_settings(rig)
        self._attach(Rig.open(settings) if core is None else Rig(core, settings), None)

    @classmethod
    def simulated(cls, rig: SettingsLike | None = None, *, seed: int = 0, realtime: bool = False) -> Self:
        """The paper's rig, or the one that `rig` describes, with aberrations hidden in it that `seed` draws."""
        if seed < 0:
            raise InputError(f"The seed must be 0 or more, not {seed}.")
        shipped = shipped_settings("simulated.toml")
        settings = shipped if rig is None else as_settings(rig)
        settings = settings.model_copy(update={"hardware": settings.hardware or shipped.hardware})
        simulation = Simulation(
            settings, {name: channel_pupil(settings, name) for name in settings.channels}, seed
        )
        controller = cls.__new__(cls)
        controller._attach(Rig.simulated(settings, simulation, seed=seed, realtime=realtime), simulation)
        controller._patient, simulation.focus_stage_um = not realtime, round(controller.z_um, 2)
        return controller

    def _attach(self, rig: Rig, simulation: Simulation | None) -> None:
        self._rig, self._patient = rig, False
        self._busy, self._stop = threading.Lock(), threading.Event()
        self._pump: Pump | None = None
        self.settings: Settings = rig.settings
        self.core: CMMCorePlus = rig.core
        self.simulation = simulation  # the hidden truth; None on a real rig
        self.calibration: Calibration | None = None  # what live frames are localized with

    def close(self) -> None:
        self.stop()
        if self._pump:
            self._pump.close()
        self._rig.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def stop(self) -> None:
        """End the running job, which then raises Stopped."""
        self._stop.set()

    @property
    def z_um(self) -> float:
        """The stage's measured position."""
        return self._on_rig(lambda: self._rig.z_um)

    def move_to(self, z_um: float) -> float:
        """Move the stage, and return where it settled."""
        return self._on_rig(lambda: self._rig.move_to(z_um))

    def calibrate(
        self,
        out: PathLike | None = None,
        *,
        model: str = "auto",
        overwrite: bool = False,
        progress: Progress = silent,
    ) -> Calibration:
        """Scan a bead, and calibrate from that scan. With `out`, the scan and the results stay in that folder."""
        check_model(model)
        with self._job(progress) as report, ExitStack() as stack:
            channel_jobs(self.settings, self._rig.frame_shape, model)
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()) if out is None else out)
            claim_folder(folder, overwrite)
            claim([folder / SCAN], overwrite)
            stack.enter_context(compiling_meanwhile())
            with (
                self._rig.session(),
                closing(scan_frames(self._rig, self._rig.z_um, stop=self._stop, progress=report)) as frames,
            ):
                with self._writer(folder / SCAN) as writer:
                    for frame in frames:
                        writer.write(frame)
            scan = stack.enter_context(open_movie(folder / SCAN))
            self.calibration = calibrate(
                scan, self.settings, model=model, out=out, overwrite=overwrite, progress=report
            )
            return self.calibration

    def record(
        self,
        frames: int,
        out: PathLike | None = None,
        *,
        overwrite: bool = False,
        progress: Progress = silent,
    ) -> Movie:
        """Record a movie to the TIFF file `out`; without one, to a temporary file that lasts as long as the result."""
        folder = Path(tempfile.mkdtemp()) if out is None else None
        path = folder / "movie.tif" if folder else Path(out or "")
        for live in self.stream(frames, path, localize=False, overwrite=overwrite):
            progress("Recording", live.number, frames)
        movie = open_movie(path)
        if folder:
            weakref.finalize(movie, shutil.rmtree, folder, ignore_errors=True)
        return movie

    def stream(
        self,
        frames: int | None = None,
        out: PathLike | None = None,
        *,
        localize: bool = True,
        overwrite: bool = False,
    ) -> Generator[LiveFrame, None, None]:
        with self._job(silent), ExitStack() as stack:
            if out is not None:
                claim([Path(out)], overwrite)
            sink = (lambda frame: None) if out is None else stack.enter_context(self._writer(Path(out))).write
            localizer = Localizer.of(self.calibration) if localize and self.calibration else None
            self._pump = stack.enter_context(
                closing(Pump(self._rig.frames(frames, stop=self._stop), sink, self._stop, self._patient))
            )
            for index, frame in self._pump:
                with serial_blas():
                    table = localizer and localizer.table([localizer.fit(frame.image, index + 1)])
                yield LiveFrame(index + 1, frame.image, frame.info, table)

    def _writer(self, path: Path) -> RecordingWriter:
        metadata = self._rig.describe() | {"settings": stored_settings(self.settings)}
        path.unlink(missing_ok=True)
        return RecordingWriter(path, metadata)

    @contextmanager
    def _job(self, progress: Progress) -> Iterator[Progress]:
        def report(step: str, done: int, total: int) -> None:
            if self._stop.is_set():
                raise Stopped("Stopped on request.")
            progress(step, done, total)

        if not self._busy.acquire(blocking=False):
            raise RigError("The rig is busy with another job. Stop that one, or let it finish.")
        self._stop.clear()
        try:
            yield report
        finally:
            self._pump = None
            self._busy.release()

    def _on_rig(self, command: Callable[[], Result]) -> Result:
        if pump := self._pump:
            return pump.submit(command).result()
        with self._job(silent):
            return command()


def shipped_settings(name: str) -> Settings:
    return Settings.load(str(resources.files("tetrascope_configs") / name))
