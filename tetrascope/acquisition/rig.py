"""A camera, a focus stage and a shutter, real or simulated, behind one safe interface."""

import atexit
import threading
from collections.abc import Generator, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from typing import Any, Self, TypeVar, overload

from pymmcore_plus import CMMCorePlus

from tetrascope.acquisition import cores
from tetrascope.acquisition.burst import Burst
from tetrascope.acquisition.camera import Camera, checked_exposure_ms
from tetrascope.acquisition.device import Device, Shutter, check_stop
from tetrascope.acquisition.driver import Driver
from tetrascope.acquisition.stage import FocusStage
from tetrascope.acquisition.undo import Scope, Scopes, Undo, uninterrupted
from tetrascope.errors import InputError, RigError, Stopped, warn
from tetrascope.frames import Frame, FrameInfo
from tetrascope.progress import Progress, silent
from tetrascope.roi import Roi
from tetrascope.settings import Hardware, Settings
from tetrascope_devices.clock import WallClock
from tetrascope_devices.core import Scene, SimulatedCore

Kind = TypeVar("Kind", bound=Device)
DRAFT = (
    "The settings are still a draft, with guesses in place of your optics.",
    "Correct each line marked CHECK in the settings file, then delete its line draft = true.",
)


class Rig:
    """Drive it from one thread at a time. Another may set a `stop` event."""

    def __init__(self, core: CMMCorePlus, settings: Settings) -> None:
        """Use a core that is loaded already, and that `close` leaves loaded."""
        self.core = core
        self.settings = settings
        self.is_simulated = isinstance(core, SimulatedCore)
        self._clock = core.clock if isinstance(core, SimulatedCore) else WallClock()
        self._scopes = Scopes()
        self._burst_scope: Scope | None = None
        self._owns_core = self._is_closed = False
        hardware = settings.hardware or Hardware.model_validate({"config": ""})  # for its defaults
        self._timeout_s = hardware.timeout_s
        Driver(hardware.timeout_s).call("select the devices", partial(cores.select_devices, core, hardware))
        self.camera = Camera(core, hardware, settings.scan.exposure_ms, settings.camera.em_gain, self._clock)
        self.stage = FocusStage(core, hardware, settings.stage, self._clock)
        self.shutter_label: str | None = core.getShutterDevice() or None
        self._devices: dict[tuple[str, type], Device] = {}
        if hardware.draft and not self.is_simulated:
            warn(" ".join(DRAFT))

    @classmethod
    def open(cls, settings: Settings) -> Self:
        """Load the real devices of `settings.hardware.config`."""
        return cls._owning(cores.load_real(_hardware(settings)), settings)

    @classmethod
    def simulated(cls, settings: Settings, scene: Scene, *, seed: int = 0, realtime: bool = False) -> Self:
        """Load a configuration with the simulated camera, and show it `scene(stage_um, time_s)`."""
        return cls._owning(cores.load_simulated(_hardware(settings), scene, seed, realtime), settings)

    @classmethod
    def _owning(cls, core: CMMCorePlus, settings: Settings) -> Self:
        with cores.unloaded_on_error(core):
            rig = cls(core, settings)
        rig._owns_core = True
        atexit.register(rig.close)
        return rig

    def close(self) -> None:
        """End whatever is running and, if this rig loaded the devices, unload them."""
        if self._is_closed:
            return
        with uninterrupted():
            self._is_closed = True
            atexit.unregister(self.close)
            try:
                self._scopes.end_all()
            finally:
                if self._owns_core:
                    cores.unload(self.core)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @property
    def time_s(self) -> float:
        return self._clock.time_s

    def sleep(self, duration_s: float, stop: threading.Event | None = None) -> None:
        """Let time pass on the rig's clock. Raises Stopped once `stop` is set."""
        self._clock.sleep(duration_s, stop)
        check_stop(stop)

    @overload
    def device(self, label: str) -> Device: ...
    @overload
    def device(self, label: str, kind: type[Kind]) -> Kind: ...
    def device(self, label: str, kind: type[Device] = Device) -> Device:
        """Any loaded device, with a time limit on each call to it."""
        if (label, kind) not in self._devices:
            if label not in (loaded := self.core.getLoadedDevices()):
                raise InputError(f'The configuration has no device "{label}". It has: {", ".join(loaded)}.')
            self._devices[label, kind] = kind(self.core, label, self._timeout_s)
        return self._devices[label, kind]

    @property
    def _shutter(self) -> Shutter | None:
        return self.device(self.shutter_label, Shutter) if self.shutter_label else None

    @property
    def z_um(self) -> float:
        """The stage's position, measured now."""
        self._check_open()
        return self.stage.measure_um()

    def check_reach(self, positions_um: Iterable[float]) -> None:
        """Raise InputError if a position is outside the stage's travel or the user's limits."""
        self._check_open()
        self.stage.check(positions_um)

    def move_to(self, z_um: float) -> float:
        """Move, let the stage settle, and return where it then is."""
        self._check_open()
        return self.stage.move_to(z_um)

    @property
    def exposure_ms(self) -> float:
        """The exposure of this rig's frames. Outside a session the camera keeps its own."""
        return self.camera.exposure_ms

    @exposure_ms.setter
    def exposure_ms(self, exposure_ms: float) -> None:
        self.camera.exposure_ms = checked_exposure_ms(exposure_ms)
        self._apply_if_idle()

    @property
    def em_gain(self) -> float | None:
        """The EM gain of this rig's frames: 1 with multiplication off, None on a camera that has none."""
        return self.camera.em_gain

    @em_gain.setter
    def em_gain(self, em_gain: float | None) -> None:
        self.camera.em_gain = self.camera.checked_gain(em_gain, self.camera.properties)
        self._apply_if_idle()

    @property
    def saturation_adu(self) -> float:
        with self._as_imaging():
            bits = self.camera.call("read the camera's bit depth", self.core.getImageBitDepth)
        return self.settings.camera.saturation_adu or float(2**bits - 1)

    @property
    def frame_shape(self) -> tuple[int, int]:
        with self._as_imaging():
            return self.camera.call(
                "read the camera's image size",
                lambda: (self.core.getImageHeight(), self.core.getImageWidth()),
            )

    @property
    def roi(self) -> Roi:
        """The frames' size, and their origin in pixels as they are binned."""
        with self._as_imaging():
            x_px, y_px, *_ = self.camera.call("read the camera's region", self.core.getROI)
            return Roi(self.frame_shape, (x_px, y_px))

    def _as_imaging(self) -> AbstractContextManager[None]:
        """The lab's own properties, such as Binning, can change what the frames are like."""
        return self._camera_scope() if self.camera.properties and not self._scopes else nullcontext()

    def describe(self) -> dict[str, Any]:
        """What to store with a recording: the devices' state, read back as it is while imaging."""
        devices = {"camera": self.camera, "stage": self.stage, "shutter": self._shutter}
        with self._camera_scope():
            return {
                "exposure_ms": self.camera.read_exposure_ms(),
                "em_gain": self.em_gain,
                "saturation_adu": self.saturation_adu,
                "origin_px": self.roi.origin_px,
                "simulated": self.is_simulated,
                "devices": {role: device.describe() for role, device in devices.items() if device},
            }

    @contextmanager
    def session(self) -> Iterator[Self]:
        """Apply the camera's settings; on any exit, leave the rig dark and as it was found.

        Sessions nest. Each ends the bursts begun in it and puts the stage back; the outermost also
        restores the camera's settings.
        """
        with self._camera_scope(), self._scopes.enter() as scope:
            if not self._is_bursting:  # whatever was started through the core itself
                scope.steps += [*self._darken(), self.camera.stopper()]
            scope.steps.append(self.stage.bookmark())
            yield self

    def on_session_end(self, *steps: Undo) -> None:
        """Add to what the session just begun does when it ends."""
        self._scopes.innermost.steps += steps

    def wait_until_ready(self, *, stop: threading.Event | None = None, progress: Progress = silent) -> None:
        """In a session, wait for the camera's temperature and gain. Each burst does so too, unreported."""
        if not self._is_bursting:
            with self._camera_scope():
                self.camera.wait_until_ready(stop, progress)

    def frames(
        self,
        count: int | None,
        *,
        kind: str = "movie",
        dark: bool = False,
        stop: threading.Event | None = None,
    ) -> Generator[Frame, None, None]:
        """A burst of `count` frames at the current z; with None, until stopped or closed.

        The stage may be moved between frames. A new exposure or gain restarts the camera for the rest.
        """
        self._check_burst(count, dark)
        check_stop(stop)
        taken = 0
        with self._camera_scope():
            while taken != count:
                with self._burst(None if count is None else count - taken, dark, stop) as (burst, scope):
                    while taken != count and self.camera.is_applied:
                        image, time_s = burst.next_image(stop)
                        taken += 1
                        stage = self.stage  # not polled: that upsets serial controllers mid-burst
                        yield Frame(image, FrameInfo(kind, time_s, stage.measured_um, stage.commanded_um))
                        if not scope.is_open:
                            raise Stopped("The burst ended with its session. Start a new one.")
                self.camera.verify_gain()

    def _check_burst(self, count: int | None, dark: bool) -> None:
        if count is not None and (count < 0 or count % 1):
            raise InputError(f"Cannot take {count} frames. Give a whole number, 0 or more.")
        if dark and self._shutter is None:
            raise InputError(
                "Dark frames need a shutter, and the Micro-Manager configuration selects none. "
                "Name one in hardware.shutter, or set scan.dark_frames = 0."
            )
        if self._is_bursting:
            raise RigError("The camera is still in an earlier burst. Finish or close that one first.")

    @contextmanager
    def _burst(
        self, count: int | None, dark: bool, stop: threading.Event | None
    ) -> Iterator[tuple[Burst, Scope]]:
        self.camera.wait_until_ready(stop, silent)
        self.stage.measure_um()
        with self._scopes.enter() as scope:
            self._burst_scope = scope
            scope.steps += [*self._darken(), self.camera.stopper()]  # light first: a stop can hang
            if self._shutter:
                self._shutter.set_open(not dark)
            yield Burst(self.camera, count, self.time_s), scope

    @contextmanager
    def _camera_scope(self) -> Iterator[None]:
        self._check_open()
        is_outermost = not self._scopes
        if is_outermost and self.camera.is_running:
            raise RigError(f"{self.camera.label} is already acquiring. Stop its live view first.")
        with self._scopes.enter() as scope:
            if is_outermost:
                scope.steps += self.camera.restorers()
                restore = partial(self.core.setAutoShutter, self.core.getAutoShutter())
                scope.steps.append(Undo("Micro-Manager's auto-shutter may be off.", restore))
                self.core.setAutoShutter(False)  # it would open the shutter for dark frames
                if self._shutter:
                    self._shutter.set_open(False)  # before any gain is switched on
                self.camera.is_cold = False
                self.camera.apply()
            yield

    @property
    def _is_bursting(self) -> bool:
        return self._burst_scope is not None and self._burst_scope.is_open

    def _apply_if_idle(self) -> None:
        if self._scopes and not self._is_bursting:
            self.camera.apply()

    def _darken(self) -> list[Undo]:
        return [self._shutter.closer()] if self._shutter else []

    def _check_open(self) -> None:
        if self._is_closed:
            raise RigError("This rig has been closed. Open a new one.")


def _hardware(settings: Settings) -> Hardware:
    if settings.hardware is None:
        raise InputError(
            'The settings name no hardware. Add a [hardware] table with config = "your Micro-Manager .cfg".'
        )
    return settings.hardware
