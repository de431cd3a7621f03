"""A Micro-Manager core that links the simulated camera to the other devices and a scene."""

import logging
from collections.abc import Callable
from typing import Any

import numpy as np
from pymmcore_plus.experimental.unicore import Device, UniMMCore

from tetrascope_devices.accessories import FocusLock
from tetrascope_devices.bursts import BurstCamera
from tetrascope_devices.camera import Emccd
from tetrascope_devices.clock import Clock, VirtualClock, WallClock
from tetrascope_devices.faults import Faults
from tetrascope_devices.lasers import NOMINAL_POWER_MW, ActivationLaser, ExcitationLaser, Source
from tetrascope_devices.noise import warm_up
from tetrascope_devices.pace import Demand
from tetrascope_devices.piezo import Piezo
from tetrascope_devices.player import Player
from tetrascope_devices.shutter import Shutter
from tetrascope_devices.stages import XYStage

Scene = Callable[[float, float], np.ndarray]
"""From the stage's position in µm and the time in s to photons per second on each pixel, [y, x]."""


def _not_about_installing(record: logging.LogRecord) -> bool:
    return "mmcore install" not in record.getMessage()


class SimulatedCore(UniMMCore):
    """Load a configuration, then `link` it: a Python device cannot ask the core about the others.

    Unless it runs in real time, the camera exposes a burst's next frame only when
    `getRemainingImageCount` finds none waiting.
    """

    def __init__(self, adapter_path: str | None = None) -> None:
        self.clock: Clock = VirtualClock()
        self.python_devices: dict[str, Device] = {}
        self.faults = Faults()
        # Called before each lit frame with the time, the excitation (1 as usual) and the activation in mW.
        self.on_exposure: Callable[[float, float, float], None] = lambda *light: None
        self._camera: BurstCamera | None = None
        self._lock_label = ""
        logger = logging.getLogger("pymmcore-plus")
        logger.addFilter(_not_about_installing)  # Python devices need no Micro-Manager installation
        try:
            super().__init__(mm_path=adapter_path)
        finally:
            logger.removeFilter(_not_about_installing)

    def loadPyDevice(self, label: str, device: Device) -> None:
        super().loadPyDevice(label, device)
        self.python_devices[label] = device
        if isinstance(device, BurstCamera | Piezo | Shutter | Source | XYStage):
            device.faults = self.faults

    def link(self, scene: Scene, *, seed: int, realtime: bool) -> None:
        """Show `scene` to the current camera, through the current stage and shutter and any lasers."""
        camera = self.python_devices.get(self.getCameraDevice())
        if not isinstance(camera, Emccd):
            raise ValueError("its camera is not the simulated one, tetrascope_devices.camera.Emccd")
        warm_up()
        self.clock = WallClock() if realtime else VirtualClock()
        camera_rng, stage_rng = np.random.default_rng(seed).spawn(2)
        stage_um, shutter = self._link_stage(stage_rng), self.getShutterDevice()

        lasers = [device for device in self.python_devices.values() if isinstance(device, ExcitationLaser)]
        violet = [device for device in self.python_devices.values() if isinstance(device, ActivationLaser)]
        locks = [device for device in self.python_devices.values() if isinstance(device, FocusLock)]

        def light(time_s: float) -> np.ndarray | None:
            if shutter and not self.getShutterOpen(shutter):
                return None
            held_um = [lock.held_um for lock in locks if lock.held_um is not None]
            excitation = sum(laser.output_mw for laser in lasers) / NOMINAL_POWER_MW if lasers else 1.0
            self.on_exposure(time_s, excitation, sum(laser.output_mw for laser in violet))
            rate = scene(held_um[0] if held_um else stage_um(time_s), time_s)
            return rate * excitation if lasers else rate

        shape = np.shape(scene(stage_um(0.0), 0.0))
        if len(shape) != 2:
            raise ValueError(f"the scene must return an array [y, x], not one of shape {shape}")
        camera.link(light, shape, self.clock, camera_rng, None if realtime else Demand())
        self._camera = camera

    def play(self, frames: Any, *, realtime: bool) -> None:
        """In place of `link`: have the current camera, a Player, serve `frames[frame, y, x]`."""
        camera = self.python_devices.get(self.getCameraDevice())
        if not isinstance(camera, Player):
            raise ValueError("its camera is not tetrascope_devices.player.Player")
        self.clock = WallClock() if realtime else VirtualClock()
        camera.link(frames, self.clock, None if realtime else Demand())
        self._camera = camera

    @property
    def is_playing(self) -> bool:
        return isinstance(self._camera, Player)

    def _link_stage(self, rng: np.random.Generator) -> Callable[[float], float]:
        label = self.getFocusDevice()
        stage = self.python_devices.get(label)
        if isinstance(stage, Piezo):
            stage.link(self.clock, rng)
            return stage.extension_um
        return lambda time_s: self.getPosition(label)

    # UniMMCore has no autofocus devices of its own.

    def setAutoFocusDevice(self, label: str) -> None:
        self._lock_label = label if label in self.python_devices else ""
        super().setAutoFocusDevice("" if self._lock_label else label)

    def getAutoFocusDevice(self) -> Any:
        return self._lock_label or super().getAutoFocusDevice()

    def isContinuousFocusEnabled(self) -> bool:
        lock = self.python_devices.get(self._lock_label)
        return lock.held_um is not None if isinstance(lock, FocusLock) else super().isContinuousFocusEnabled()

    def enableContinuousFocus(self, enable: bool) -> None:
        lock = self.python_devices.get(self._lock_label)
        if isinstance(lock, FocusLock):
            lock.held_um = self.getPosition() if enable else None
        else:
            super().enableContinuousFocus(enable)

    def getRemainingImageCount(self) -> int:
        waiting_frames, camera = super().getRemainingImageCount, self._camera
        if camera and camera.demand and self.isSequenceRunning():
            camera.demand.ask(waiting_frames)
        if camera and camera.fault and not waiting_frames():
            fault, camera.fault = camera.fault, None
            raise RuntimeError(f"the simulated camera failed with {fault!r}") from fault
        return waiting_frames()

    def isBufferOverflowed(self) -> bool:
        return super().isBufferOverflowed() or bool(self._camera and self._camera.has_overflowed)

    def stopSequenceAcquisition(self, cameraLabel: str | None = None) -> None:
        self.faults.hang_while("camera_driver_hangs")
        if self._camera:
            self._camera.abort()
        super().stopSequenceAcquisition(cameraLabel or self.getCameraDevice())

    def unloadAllDevices(self) -> None:
        self.faults.clear()
        if self._camera:
            self._camera.abort()
        super().unloadAllDevices()
        self._camera, self._lock_label = None, ""
        self.python_devices.clear()
