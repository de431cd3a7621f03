"""The bursts behind a run of frames: one for each colour in turn, lit only while it lasts."""

import threading
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass

from tetrascope.acquisition.burst import LONGEST_BURST, Burst, Exposure
from tetrascope.acquisition.camera import Camera
from tetrascope.acquisition.lights import Lights
from tetrascope.acquisition.setups import Setup
from tetrascope.acquisition.stage import FocusStage
from tetrascope.acquisition.switchboard import Switchboard
from tetrascope.acquisition.undo import Scopes
from tetrascope.progress import silent
from tetrascope_devices.clock import Clock


@dataclass(frozen=True)
class Turns:
    camera: Camera
    stage: FocusStage
    lights: Lights
    switchboard: Switchboard
    scopes: Scopes
    clock: Clock

    def take(
        self, count: int | None, setups: list[Setup], at_once: int, dark: bool, stop: threading.Event | None
    ) -> Generator[tuple[Exposure, ...], None, None]:
        """An exposure of each setup, `count` times. If there are several, a turn lasts `at_once` frames."""
        taken, longest = 0, LONGEST_BURST if len(setups) == 1 else at_once
        while taken != count:
            frames = longest if count is None else min(int(count - taken), longest)
            earlier = [list(self._turn(frames, setup, dark, stop)) for setup in setups[:-1]]
            with closing(self._turn(frames, setups[-1], dark, stop)) as last:
                yield from zip(*earlier, last, strict=True)
            taken += frames

    def _turn(
        self, count: int, setup: Setup, dark: bool, stop: threading.Event | None
    ) -> Generator[Exposure, None, None]:
        camera, taken = self.camera, 0
        while taken < count:
            self.switchboard.set(setup)
            camera.wait_until_ready(stop, silent)
            camera.make_room(count - taken)
            self.stage.measure_um()
            with self.scopes.enter() as scope:
                scope.steps += [*self.lights.closers(setup), camera.stopper()]  # light first: a stop can hang
                if dark:
                    self.lights.darken(setup)
                else:
                    self.lights.shine(setup)
                burst = Burst(camera, count - taken, self.clock.time_s)
                while taken < count and camera.is_applied:
                    exposure = burst.next_exposure(stop)
                    taken += 1
                    yield exposure
            camera.verify_gain()
