"""A camera, its stages and its light, real or simulated, behind one safe interface."""

import threading
from collections.abc import Generator, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, nullcontext
from functools import cached_property, partial
from typing import Any, Self

from pymmcore_plus import CMMCorePlus

from tetrascope.acquisition import asking, cores, exits
from tetrascope.acquisition.camera import Camera, checked_exposure_ms
from tetrascope.acquisition.colours import Colours
from tetrascope.acquisition.config_file import read_config
from tetrascope.acquisition.device import Device, Devices, check_stop
from tetrascope.acquisition.driver import Driver
from tetrascope.acquisition.focus_lock import find_focus_lock
from tetrascope.acquisition.installations import find_config
from tetrascope.acquisition.lasers import check_ceilings
from tetrascope.acquisition.lights import Lights
from tetrascope.acquisition.presets import Presets
from tetrascope.acquisition.sensor import Rectangle
from tetrascope.acquisition.setup_reader import SetupReader
from tetrascope.acquisition.setups import UNCHANGED, Setup
from tetrascope.acquisition.shutdown import Shutdown
from tetrascope.acquisition.stage import FocusStage
from tetrascope.acquisition.switchboard import Switchboard
from tetrascope.acquisition.turns import Turns
from tetrascope.acquisition.undo import Scope, Scopes, Undo, uninterrupted
from tetrascope.acquisition.xy_stage import XYStage
from tetrascope.errors import InputError, RigError, Stopped, warn
from tetrascope.frames import Frame
from tetrascope.progress import Progress, silent
from tetrascope.roi import Roi
from tetrascope.settings import SIDE_BY_SIDE, Hardware, Settings, tile_count
from tetrascope.settings_table import Region
from tetrascope_devices.clock import WallClock
from tetrascope_devices.core import Scene, SimulatedCore

_LONGEST_TURN_FRAMES = 32  # of a scan, which wait in memory for the other colours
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
        self._switchboards: list[Switchboard] = []
        self._shutdown: Shutdown | None = None  # only of a configuration that was loaded here
        self._is_closed = False
        self._hardware = hardware = settings.hardware or Hardware.model_validate({"config": ""})
        Driver(hardware.timeout_s).call("select the devices", partial(cores.select_devices, core, hardware))
        self._devices = Devices(core, hardware.timeout_s)
        self.camera = Camera(core, hardware, settings.scan.exposure_ms, settings.camera.em_gain, self._clock)
        self.stage = FocusStage(core, hardware, settings.stage, self._clock)
        xy_settings = hardware.xy_stage
        self.xy_stage = XYStage(core, xy_settings, hardware.timeout_s, self._clock) if xy_settings else None
        self.focus_lock = find_focus_lock(self._devices, hardware.focus_lock)
        self._lights = Lights(self._devices, hardware.lasers)
        self.lasers = self._lights.lasers
        self.shutter_label: str | None = core.getShutterDevice() or None
        self.ask = asking.at_terminal()
        self.setup_reader = self._setup_reader()
        self.colours = self._find_colours(hardware)
        self.presets = Presets(self._devices, self.setup_reader, self.camera, self._lights)
        if hardware.draft and not self.is_simulated:
            warn("draft-settings", " ".join(DRAFT))
        exits.guard(self.close)

    def _setup_reader(self) -> SetupReader:
        stages = {self.stage.label, self.stage.output_label, self.xy_stage.label if self.xy_stage else None}
        xy_label = self.xy_stage.label if self.xy_stage else self.core.getXYStageDevice()
        roles = {"Camera": self.camera.label, "Focus": self.stage.label, "XYStage": xy_label}
        return SetupReader(self._devices, self.camera, self._lights, set(filter(None, stages)), roles)

    def _find_colours(self, hardware: Hardware) -> Colours:
        return Colours.of(self.settings, hardware, self.setup_reader, self.camera)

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
            assert settings.hardware is not None
            shutdown = Shutdown(core, settings.hardware)
            try:
                rig = cls(core, settings)
            except BaseException:
                with uninterrupted():
                    shutdown.run()
                raise
        rig._shutdown = shutdown
        with ExitStack() as on_error:
            on_error.callback(rig.close)
            rig._lights.darken_lasers()  # loading may have switched them on
            on_error.pop_all()
        return rig

    def close(self) -> None:
        """End whatever is running and, if this rig loaded the devices, shut them down and unload them."""
        if self._is_closed:
            return
        with uninterrupted(), ExitStack() as last:
            self._is_closed = True
            last.callback(exits.release, self.close)
            if self._shutdown:
                last.callback(cores.unload, self.core)
                last.callback(self._shutdown.run)
                last.callback(self._lights.darken_lasers)
            last.callback(self.presets.restore)
            self._scopes.end_all()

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

    def device(self, label: str) -> Device:
        """Any loaded device, with a time limit on each call to it."""
        return self._devices.get(label)

    @cached_property
    def any_xy_stage(self) -> XYStage:
        """A sequence names its own positions, and so may move a stage whose limits are not stated."""
        return self.xy_stage or XYStage(self.core, None, self._hardware.timeout_s, self._clock)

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

    def move_xy_to(self, x_um: float, y_um: float) -> tuple[float, float]:
        """As `move_to`, within the limits that the settings state."""
        self._check_open()
        if self.xy_stage is None:
            raise InputError("The XY stage has no limits to keep to. State them in [hardware.xy_stage].")
        return self.xy_stage.move_to(x_um, y_um)

    @property
    def is_focus_locked(self) -> bool:
        return self.focus_lock is not None and self.focus_lock.is_on

    def set_laser_power(self, name: str, power: float) -> None:
        """In the middle of a burst it takes effect at once, and the camera runs on."""
        self.check_laser_power(name, power)
        self._lights.set_power(name, power)

    def check_laser_power(self, name: str, power: float) -> None:
        """Raise InputError unless `set_laser_power` would take it."""
        self._check_open()
        if any(name in turn.powers for turn in self.colours.turns):
            raise InputError(f"[hardware.channels] sets the power of the laser {name}. Take it out there.")
        self._lights.named(name).checked_power(power)

    @property
    def exposure_ms(self) -> float:
        """The exposure of this rig's frames. Outside a session the camera keeps its own."""
        return self.camera.true_exposure_ms

    @exposure_ms.setter
    def exposure_ms(self, exposure_ms: float) -> None:
        self.camera.exposure_ms = checked_exposure_ms(exposure_ms)
        self._apply_if_idle()

    @property
    def em_gain(self) -> float | None:
        """The EM gain of this rig's frames: 1 with multiplication off, None on a camera that has none."""
        return self.camera.wanted.em_gain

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
            height_px, width_px = self.camera.call(
                "read the camera's image size",
                lambda: (self.core.getImageHeight(), self.core.getImageWidth()),
            )
        return height_px, self.colours.tiles * width_px

    @property
    def frame_bytes(self) -> int:
        with self._as_imaging():
            image_bytes = self.camera.call("read the camera's image size", self.core.getImageBufferSize)
        return self.colours.tiles * image_bytes

    @property
    def roi(self) -> Roi:
        """The frames' size, and their origin in pixels as they are binned."""
        with self._as_imaging():
            x_px, y_px, *_ = self.camera.sensor.read()
            return Roi(self.frame_shape, (x_px, y_px))

    @property
    def region(self) -> Rectangle:
        """Of the sensor, as the camera has it while imaging."""
        with self._as_imaging():
            return self.camera.sensor.read()

    def reframe(self, region: Region | None, settings: Settings) -> None:
        """Outside a session: read another region from now on, of whose frames `settings` speak."""
        self._check_open()
        self.camera.sensor.choose(region)
        self.settings = settings
        self.colours = self._find_colours(self._hardware)

    def choose_preset(self, group: str, name: str) -> None:
        """Outside a session."""
        self._check_open()
        self.presets.choose(group, name, list(self.colours.turns), lambda: self.frame_shape)

    def _as_imaging(self) -> AbstractContextManager[object]:
        return self._camera_scope() if self.camera.alters_frames and not self._scopes else nullcontext()

    def describe(self) -> dict[str, Any]:
        """What to store with a recording: the devices' state, read back as it is while imaging."""
        devices: dict[str, Device | None] = {
            "camera": self.camera,
            **{
                f"camera {each.label}": each
                for each in self.camera.physical
                if each.label != self.camera.label
            },
            "stage": self.stage,
            "shutter": self._lights.shutter,
        }
        optional = {
            "laser_powers": {name: laser.power for name, laser in self.lasers.items()},
            "xy_um": self.xy_stage and self.xy_stage.measure_um(),
            SIDE_BY_SIDE: tile_count(self.settings) > 1 and list(self.settings.channels),
        }
        with self._camera_scope():
            return {
                "exposure_ms": self.camera.physical[0].read_exposure_ms(),
                "em_gain": self.em_gain,
                "saturation_adu": self.saturation_adu,
                "origin_px": self.roi.origin_px,
                "simulated": self.is_simulated,
                "devices": {role: device.describe() for role, device in devices.items() if device},
            } | {key: value for key, value in optional.items() if value}

    @contextmanager
    def session(self) -> Iterator[Self]:
        """Apply the camera's settings; on any exit, leave the rig dark and as it was found.

        Sessions nest. Each ends the bursts begun in it and puts the stage back; the outermost also
        restores the camera's settings.
        """
        with self._camera_scope(is_session=True), self._scopes.enter() as scope:
            if not self._is_bursting:  # whatever was started through the core itself
                scope.steps += [*self._lights.closers(), self.camera.stopper()]
            scope.steps.append(self.stage.bookmark())
            yield self

    @contextmanager
    def focus_unlocked(self) -> Iterator[Self]:
        """A session in which z can be moved. A focus lock comes back on once the stage is back."""
        with self.session():
            if self.focus_lock and self.focus_lock.is_on:
                self.on_session_end(self.focus_lock.relocker())
                self.focus_lock.switch(False)
            yield self

    def on_session_end(self, *steps: Undo) -> None:
        """Add to what the session just begun does when it ends."""
        self._scopes.innermost.steps += steps

    def wait_until_ready(
        self, *, stop: threading.Event | None = None, progress: Progress = silent, setup: Setup = UNCHANGED
    ) -> None:
        """In a session, wait for the camera's temperature and gain. Each burst does so too, unreported."""
        if not self._is_bursting:
            with self._camera_scope():
                self._switchboard.set(self.colours.turns[0] | setup)
                self.camera.wait_until_ready(stop, progress)

    @property
    def can_darken(self) -> bool:
        """Whether the rig itself can take the light away."""
        return bool(self.shutter_label or self.lasers or all(turn.shutter for turn in self.colours.turns))

    def check_can_darken(self) -> None:
        """Raise InputError unless the rig can, or may ask someone to."""
        if self.can_darken:
            return
        if self._hardware.without_shutter != "ask":
            raise InputError(
                "Dark frames need a shutter, and the Micro-Manager configuration selects none. Name one in "
                'hardware.shutter or a laser in [hardware.lasers], set hardware.without_shutter = "ask" to '
                "block the light by hand, or set scan.dark_frames = 0."
            )
        if self.ask is None:
            raise InputError(
                "Dark frames need the light blocked by hand, and there is no terminal to ask at. Run this in "
                "one (or set Controller.ask in Python), or set scan.dark_frames = 0."
            )

    def frames(
        self,
        count: int | None,
        *,
        kind: str = "movie",
        dark: bool = False,
        stop: threading.Event | None = None,
        setup: Setup = UNCHANGED,
    ) -> Generator[Frame, None, None]:
        """`count` frames at the current z, each with all colours; with None, until stopped or closed.

        The stages may be moved between frames. A new exposure or gain restarts the camera for the rest.
        """
        self._check_burst(count, dark)
        check_stop(stop)
        ask = self.ask if dark and not self.can_darken else None
        setups = [self.presets.light | turn | setup for turn in self.colours.turns]
        with self._camera_scope() as scope:
            self._burst_scope = scope
            if ask:
                ask("Block the light for the dark frames.")
            # A movie's colours must be of one moment. A bead stays put, so its scan spares the filter wheel.
            at_once = 1 if kind == "movie" else _LONGEST_TURN_FRAMES
            turns = Turns(self.camera, self.stage, self._lights, self._switchboard, self._scopes, self._clock)
            with closing(turns.take(count, setups, at_once, dark, stop)) as sets:
                for exposures in sets:
                    image = self.colours.frame([images for images, _ in exposures])
                    yield Frame(image, self.stage.frame_info(kind, exposures[0][1]))
                    if not scope.is_open:
                        raise Stopped("The burst ended with its session. Start a new one.")
            if ask:
                ask("Let the light through again.")

    def _check_burst(self, count: int | None, dark: bool) -> None:
        if count is not None and (count < 0 or count % 1):
            raise InputError(f"Cannot take {count} frames. Give a whole number, 0 or more.")
        if dark:
            self.check_can_darken()
        if self._is_bursting:
            raise RigError("The camera is still in an earlier burst. Finish or close that one first.")

    @property
    def _switchboard(self) -> Switchboard:
        """That of the innermost session."""
        return next(board for board in reversed(self._switchboards) if board.scope.is_open)

    @contextmanager
    def _camera_scope(self, is_session: bool = False) -> Iterator[Scope]:
        self._check_open()
        is_outermost = not self._scopes
        if is_outermost and self.camera.is_running:
            raise RigError(f"{self.camera.label} is already acquiring. Stop its live view first.")
        with self._scopes.enter() as scope:
            if is_outermost or is_session:
                outer = [board for board in self._switchboards if board.scope.is_open]
                self._switchboards = [*outer, Switchboard(self._devices, self.camera, scope)]
            if is_outermost:
                scope.steps += [*self.camera.restorers(), *self._lights.restorers()]
                restore = partial(self.core.setAutoShutter, self.core.getAutoShutter())
                scope.steps.append(Undo("Micro-Manager's auto-shutter may be off.", restore))
                self.core.setAutoShutter(False)  # it would open the shutter for dark frames
                self._lights.darken(*self.colours.turns)  # before any gain is switched on
                self.camera.begin_session()
            yield scope

    @property
    def _is_bursting(self) -> bool:
        return self._burst_scope is not None and self._burst_scope.is_open

    def _apply_if_idle(self) -> None:
        if self._scopes and not self._is_bursting:
            self.camera.apply()

    def _check_open(self) -> None:
        if self._is_closed:
            raise RigError("This rig has been closed. Open a new one.")


def _hardware(settings: Settings) -> Hardware:
    """Checked as far as it can be before anything is loaded."""
    if settings.hardware is None:
        raise InputError(
            'The settings name no hardware. Add a [hardware] table with config = "your Micro-Manager .cfg".'
        )
    if settings.hardware.lasers:
        check_ceilings(settings.hardware.lasers, read_config(find_config(settings.hardware)).startup)
    return settings.hardware
