"""The core's camera, be it one or a Multi Camera of several: what is wanted of it, and its bursts."""

import threading
from collections.abc import Iterable, Mapping
from contextlib import nullcontext, suppress

from pymmcore_plus import CMMCorePlus

from tetrascope.acquisition.device import Device, check_stop
from tetrascope.acquisition.physical_camera import PhysicalCamera, Wanted
from tetrascope.acquisition.profiles import Setting
from tetrascope.acquisition.sensor import Sensor
from tetrascope.acquisition.setups import UNCHANGED
from tetrascope.acquisition.undo import Undo
from tetrascope.errors import InputError, warn
from tetrascope.progress import Progress
from tetrascope.settings import Hardware
from tetrascope_devices.clock import Clock

MAX_EXPOSURE_MS = 60_000.0
_ROUNDED_EXPOSURE = 1.05  # a camera may round an exposure up so far, to its line time


def checked_exposure_ms(exposure_ms: float) -> float:
    if not 0 < exposure_ms <= MAX_EXPOSURE_MS:
        raise InputError(
            f"An exposure of {exposure_ms:g} ms is impossible. "
            f"Give more than 0 and at most {MAX_EXPOSURE_MS:g} ms."
        )
    return float(exposure_ms)


class Camera(Device):
    """`exposure_ms`, `em_gain` and `properties` are the rig's, and `changes` those of the present frames."""

    def __init__(
        self, core: CMMCorePlus, hardware: Hardware, exposure_ms: float, em_gain: float | None, clock: Clock
    ) -> None:
        super().__init__(core, core.getCameraDevice(), hardware.timeout_s)
        if self.call(f"query {self.label}", core.getNumberOfComponents) != 1:
            raise InputError(f"{self.label} gives colour images. Choose a grey PixelType in Micro-Manager.")
        self.physical = [PhysicalCamera(self, label, hardware, clock) for label in self._physical_labels()]
        self.labels = {self.label, *(each.label for each in self.physical)}
        self.profile, self.binning = self.physical[0].profile, hardware.binning
        self.is_demo = any(core.getDeviceLibrary(each.label) == "DemoCamera" for each in self.physical)
        self.sensor = Sensor(self, hardware.region)
        self.properties = dict(hardware.camera_properties)
        self.exposure_ms = checked_exposure_ms(exposure_ms)
        self.em_gain = self.checked_gain(em_gain, self.properties)
        self.changes = UNCHANGED
        self._lengthened_ms: dict[float, float] = {}  # what the camera made of the last exposure asked for

    def _physical_labels(self) -> list[str]:
        count = self.call(f"query {self.label}", self.core.getNumberOfCameraChannels)
        labels = (
            [self.core.getCameraChannelName(index) for index in range(count)] if count > 1 else [self.label]
        )
        if not set(labels) <= set(self.core.getLoadedDevices()):
            raise InputError(
                f"{self.label} has {count} channels that are not cameras of their own. Use one of them, "
                "or join cameras with Micro-Manager's Multi Camera."
            )
        return labels

    @property
    def alters_frames(self) -> bool:
        """Whether the frames' size or depth may differ once the settings are applied."""
        return bool(self.properties or self.binning or self.sensor.region)

    def filters(self) -> list[Setting]:
        """The denoising and blemish filters that are switched off, each with its value for off."""
        return list(dict.fromkeys(setting for each in self.physical for setting in each.filters()))

    def bypass(self, properties: Mapping[str, str]) -> str | None:
        """Which of these properties, if any, takes the signal past the gain register."""
        return self.physical[0].bypass(properties)

    def checked_gain(self, em_gain: float | None, properties: Mapping[str, str]) -> float | None:
        """The gain that the camera will have. None asks for the default."""
        gain, *others = {each.checked_gain(em_gain, properties) for each in self.physical}
        if others:
            raise InputError(f"The cameras of {self.label} cannot have one EM gain. Set camera.em_gain = 1.")
        return gain

    @property
    def wanted(self) -> Wanted:
        changes = self.changes
        properties, em_gain = self.properties | changes.camera, changes.em_gain or self.em_gain
        if em_gain and self.bypass(properties):
            em_gain = 1.0
        return Wanted(changes.exposure_ms or self.exposure_ms, em_gain, properties)

    @property
    def true_exposure_ms(self) -> float:
        """As wanted, unless a burst has shown that the camera cannot expose so briefly."""
        return self._lengthened_ms.get(exposure_ms := self.wanted.exposure_ms, exposure_ms)

    @property
    def is_applied(self) -> bool:
        wanted = self.wanted
        return all(each.applied == wanted for each in self.physical)

    def apply(self) -> None:
        """Never call this during a burst."""
        for each in self.physical:
            each.apply(self.wanted)
        self.sensor.crop()

    def begin_session(self) -> None:
        self._stop()  # an Andor whose live view timed out stays in that mode until it is stopped
        for each in self.physical:
            each.is_cold = False
        self.apply()

    def wait_until_ready(self, stop: threading.Event | None, progress: Progress) -> None:
        """Apply the settings, and wait for the temperature and the gain."""
        if not self.is_applied:
            self.apply()
        for each in self.physical:
            each.wait_until_ready(stop, progress)
        check_stop(stop)

    def make_room(self, count: int) -> None:
        cameras = len(self.physical)
        self.sensor.make_room(cameras * count, cameras * 1e3 / self.wanted.exposure_ms)

    def start(self, count: int) -> None:
        """The iXon tells its true exposure only once a burst has started."""
        self.call(f"start {self.label}", lambda: self.core.startSequenceAcquisition(count, 0.0, True))
        asked_ms, true_ms = self.wanted.exposure_ms, self.physical[0].read_exposure_ms()
        lengthened_ms = {asked_ms: true_ms} if true_ms > _ROUNDED_EXPOSURE * asked_ms else {}
        if lengthened_ms and lengthened_ms != self._lengthened_ms:
            warn(
                "long-exposure",
                f"{self.label} exposes for {true_ms:.3g} ms, not {asked_ms:.3g} ms: it cannot go below its "
                "readout time. A smaller hardware.region or a faster readout shortens that.",
            )
        self._lengthened_ms = lengthened_ms

    def verify_gain(self) -> None:
        for each in self.physical:
            each.verify_gain()

    def restorers(self, extra: Iterable[str] = ()) -> list[Undo]:
        """Steps that, in this order, bring back the present value of `extra` and of all that `apply` sets."""
        names = [*self.properties, *extra]
        return [*(step for each in self.physical for step in each.restorers(names)), *self.sensor.restorers()]

    @property
    def is_running(self) -> bool:
        return self.call(f"query {self.label}", lambda: self.core.isSequenceRunning(self.label))

    def stopper(self) -> Undo:
        return Undo(f"{self.label} may still be acquiring.", self._stop)

    def _stop(self) -> None:
        """Even if it has ended by itself: only a stop resets the adapter's mode."""

        def stop() -> None:
            may_refuse = not self.core.isSequenceRunning(self.label)
            with suppress(RuntimeError) if may_refuse else nullcontext():
                self.core.stopSequenceAcquisition(self.label)

        self.call(f"stop {self.label}", stop, takes_s=self.wanted.exposure_ms / 1e3, insist=True)
