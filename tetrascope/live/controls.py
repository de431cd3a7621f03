"""A Controller's hand controls: the stages, the lasers, the camera and the presets."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from tetrascope.acquisition import Rig
from tetrascope.errors import RigError, warn
from tetrascope.live.analysis import LiveAnalysis
from tetrascope.live.cropping import Cropping
from tetrascope.live.jobs import BUSY, JobRunner
from tetrascope.live.monitor import Monitor
from tetrascope.live.pump import Pump
from tetrascope.settings import Settings

Result = TypeVar("Result")
_COMMAND_WAIT_S, _POLL_S = 3, 0.05  # a stream that is just starting or ending is worth the wait


class HandControls:
    """The base of Controller, which adds the jobs. Any thread may use these members."""

    def _take_rig(self, rig: Rig) -> None:
        self._rig, self._cropping = rig, Cropping(rig)
        self._pump: Pump | None = None  # while frames flow
        self.settings: Settings = rig.settings
        self.monitor = Monitor()
        self._jobs = JobRunner(self.monitor.show_step)
        self._live = LiveAnalysis(rig, self.monitor, lambda: self._on_rig(lambda: rig.roi))

    @property
    def z_um(self) -> float:
        """The stage's measured position, in µm.

        Raises
        ------
        RigError
            If the stage does not answer, or a job other than a stream has the rig.

        Examples
        --------
        >>> from tetrascope import Controller, demo
        >>> with Controller.simulated(demo.rig()) as scope:
        ...     round(scope.z_um)
        50
        """
        return self._on_rig(lambda: self._rig.z_um)

    def move_to(self, z_um: float) -> float:
        """Move the stage, and wait for it to settle. It works in the middle of a stream too.

        Parameters
        ----------
        z_um
            The stage's position, in µm.

        Returns
        -------
        float
            Where it settled, in µm.

        Raises
        ------
        InputError
            If that is beyond the stage's limits.
        RigError
            If the stage faults, or a job other than a stream has the rig.

        Examples
        --------
        >>> from tetrascope import Controller, demo
        >>> with Controller.simulated(demo.rig()) as scope:
        ...     round(scope.move_to(51.5), 1)
        51.5
        """
        if self._rig.focus_lock and self._on_rig(lambda: self._rig.is_focus_locked):
            warn("focus-lock", "The rig's focus lock is on. It may undo this move, or switch itself off.")
        return self._on_rig(lambda: self._live.move_to(z_um))

    @property
    def xy_um(self) -> tuple[float, float]:
        """The XY stage's measured position, in µm.

        Raises
        ------
        InputError
            If the rig has no XY stage.
        RigError
            If the stage does not answer, or a job other than a stream has the rig.

        Examples
        --------
        >>> from tetrascope import Controller
        >>> with Controller.simulated(automated=True) as scope:
        ...     scope.xy_um
        (1200.0, -800.0)
        """
        return self._on_rig(lambda: self._rig.any_xy_stage.measure_um())

    def move_xy_to(self, x_um: float, y_um: float) -> tuple[float, float]:
        """Move the XY stage, and wait for it to settle. It works in the middle of a stream too.

        Parameters
        ----------
        x_um, y_um
            The stage's own coordinates, in µm.

        Returns
        -------
        tuple of float
            Where it settled, in µm.

        Raises
        ------
        InputError
            If that is beyond the limits in `hardware.xy_stage`, or the settings state none.
        RigError
            If the stage faults, or a job other than a stream has the rig.

        Examples
        --------
        >>> from tetrascope import Controller
        >>> with Controller.simulated(automated=True) as scope:
        ...     scope.move_xy_to(1210, -800)
        (1210.0, -800.0)
        """
        return self._on_rig(lambda: self._rig.move_xy_to(x_um, y_um))

    @property
    def laser_powers(self) -> dict[str, float | None]:
        """The power at which each of `hardware.lasers` lights the frames. None for one that is only switched.

        Examples
        --------
        >>> from tetrascope import Controller
        >>> with Controller.simulated(automated=True) as scope:
        ...     scope.laser_powers
        {'excitation': 50.0, 'activation': 0.0}
        """
        return {name: laser.power for name, laser in self._rig.lasers.items()}

    def set_laser_power(self, name: str, power: float) -> None:
        """Set the power at which a laser lights the frames. It shines only while frames are taken.

        In the middle of a stream it is set before the next frame is fetched, and the camera runs on.

        Parameters
        ----------
        name
            One of `hardware.lasers`.
        power
            In the unit of its `power_property`. At 0 it is switched off.

        Raises
        ------
        InputError
            If there is no such laser, or the power is above its `max_power`. Nothing is then changed.
        RigError
            If the laser faults, or a job other than a stream has the rig.

        Examples
        --------
        >>> from tetrascope import Controller
        >>> with Controller.simulated(automated=True) as scope:
        ...     for live in scope.stream(3):
        ...         scope.set_laser_power("activation", 0.5 * live.number)
        ...     scope.laser_powers["activation"]
        1.5
        """
        self._on_rig(lambda: self._rig.set_laser_power(name, power))

    @property
    def exposure_ms(self) -> float:
        """The camera's exposure in ms. It can be set, in the middle of a stream too.

        Raises
        ------
        InputError
            If it is set out of range.

        Examples
        --------
        >>> from tetrascope import Controller, demo
        >>> with Controller.simulated(demo.rig()) as scope:
        ...     scope.exposure_ms = 10
        ...     round(scope.exposure_ms)
        10
        """
        return self._rig.exposure_ms

    @exposure_ms.setter
    def exposure_ms(self, exposure_ms: float) -> None:
        self._on_rig(lambda: setattr(self._rig, "exposure_ms", exposure_ms))

    @property
    def em_gain(self) -> float | None:
        """The EM gain: 1 with multiplication off, None on a camera that has none.

        It can be set, in the middle of a stream too; the localizations' photons allow for that.

        Raises
        ------
        InputError
            If it is set above `hardware.max_em_gain`, or on a camera that has none.

        Examples
        --------
        >>> from tetrascope import Controller, demo
        >>> with Controller.simulated(demo.rig()) as scope:
        ...     scope.em_gain = 50
        ...     round(scope.em_gain)
        50
        """
        return self._rig.em_gain

    @em_gain.setter
    def em_gain(self, em_gain: float) -> None:
        self._on_rig(lambda: setattr(self._rig, "em_gain", em_gain))

    @property
    def saturation_adu(self) -> float:
        """The counts at which the camera clips, in ADU: by the settings, or else by its bit depth.

        Examples
        --------
        >>> from tetrascope import Controller, demo
        >>> with Controller.simulated(demo.rig()) as scope:
        ...     scope.saturation_adu
        65535.0
        """
        return self._on_rig(lambda: self._rig.saturation_adu)

    @property
    def region(self) -> tuple[int, int, int, int]:
        """The part of the sensor that is read: x, y, width and height, in pixels as they are binned.

        Raises
        ------
        RigError
            If the camera does not answer, or a job other than a stream has the rig.

        Examples
        --------
        >>> from tetrascope import Controller, demo
        >>> with Controller.simulated(demo.rig()) as scope:
        ...     scope.region
        (0, 0, 36, 36)
        """
        return self._on_rig(lambda: self._rig.region)

    def set_region(self, x_px: int, y_px: int, width_px: int, height_px: int) -> None:
        """Read only a part of the full frame from now on. The camera may round it; see `region`.

        The calibration still applies, and x and y then count from the region's corner. The channels' regions
        in `settings` are moved to suit. A focus hold ends.

        Parameters
        ----------
        x_px, y_px
            The sensor's column and row of its first pixel, as they are binned.
        width_px, height_px
            At least 8.

        Raises
        ------
        InputError
            If it reaches past the full frame, or leaves out a channel. Nothing is then changed.
        RigError
            If the camera refuses it, or a job is running, be it a stream.

        Examples
        --------
        >>> from tetrascope import Controller, demo
        >>> with Controller.simulated(demo.rig()) as scope:
        ...     scope.set_region(4, 8, 24, 20)
        ...     movie = scope.record(1)
        >>> movie.shape
        (1, 20, 24)
        """
        self._reframe(lambda: self._cropping.crop((x_px, y_px, width_px, height_px)))

    def reset_region(self) -> None:
        """Return to the full frame: `hardware.region`, or else what the camera was found with.

        Raises
        ------
        RigError
            If a job is running, be it a stream.

        Examples
        --------
        >>> from tetrascope import Controller, demo
        >>> with Controller.simulated(demo.rig()) as scope:
        ...     scope.set_region(4, 8, 24, 20)
        ...     scope.reset_region()
        ...     scope.region
        (0, 0, 36, 36)
        """
        self._reframe(self._cropping.reset)

    def _reframe(self, change: Callable[[], None]) -> None:
        with self._at_rest():
            change()
            self.settings, self._live.roi, self._live.hold = self._rig.settings, None, None

    @property
    def presets(self) -> dict[str, list[str]]:
        """The names of the Micro-Manager configuration's presets, by group.

        Examples
        --------
        >>> from tetrascope import Controller
        >>> with Controller.simulated(automated=True) as scope:
        ...     scope.presets
        {'Channel': ['1', '2', '3', '4']}
        """
        return self._rig.presets.names

    @property
    def current_presets(self) -> dict[str, str | None]:
        """For each group, the preset that the devices are at, as read from them. None if they are at none.

        Raises
        ------
        RigError
            If a device does not answer, or a job other than a stream has the rig.

        Examples
        --------
        >>> from tetrascope import Controller
        >>> with Controller.simulated(automated=True) as scope:
        ...     scope.current_presets
        {'Channel': '1'}
        """
        return self._on_rig(self._rig.presets.current)

    def set_preset(self, group: str, name: str) -> None:
        """Choose one of `presets`. It holds until the Controller is closed, and is then undone.

        Its exposure, gain and laser powers become the rig's own. Shutters and the lasers of the settings
        still let light through only while frames are taken.

        Parameters
        ----------
        group, name
            As in the configuration.

        Raises
        ------
        InputError
            If there is none such; or it would move a stage, pass a limit, change the binning, or set what
            `hardware.channels` does. Nothing is then changed.
        RigError
            If a device faults, or a job is running, be it a stream.

        Examples
        --------
        >>> from tetrascope import Controller
        >>> with Controller.simulated(automated=True) as scope:
        ...     scope.set_preset("Channel", "3")
        ...     scope.current_presets
        {'Channel': '3'}
        """
        with self._at_rest():
            self._rig.choose_preset(str(group), str(name))

    @contextmanager
    def _at_rest(self) -> Iterator[None]:
        """For a change after which frames mean something else."""
        with self._jobs.between_jobs(_COMMAND_WAIT_S) as is_free:
            if not is_free:
                raise RigError(BUSY)
            yield

    def _on_rig(self, command: Callable[[], Result]) -> Result:
        """One thread at a time talks to the devices: the streaming one, or the job's own."""
        for _ in range(round(_COMMAND_WAIT_S / _POLL_S)):
            if pump := self._pump:
                return pump.submit(command).result()
            if self._jobs.thread is threading.current_thread():
                return command()
            with self._jobs.between_jobs(_POLL_S) as is_free:
                if is_free:
                    return command()
        raise RigError(BUSY)
