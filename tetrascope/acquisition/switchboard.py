"""Setting the devices as a Setup asks, and putting them back."""

from dataclasses import replace
from functools import partial

from tetrascope.acquisition.camera import Camera
from tetrascope.acquisition.device import Devices
from tetrascope.acquisition.setups import UNCHANGED, Property, Setup
from tetrascope.acquisition.undo import Scope, Undo


class Switchboard:
    """What it changes stays from one burst to the next, and is undone when its scope ends."""

    def __init__(self, devices: Devices, camera: Camera, scope: Scope) -> None:
        self._devices, self._camera, self.scope = devices, camera, scope
        self._found: dict[Property, str] = {}
        self._found_on_camera: dict[str, str] = {}
        forget = partial(setattr, camera, "changes", UNCHANGED)
        scope.steps.append(Undo("The rig may keep a sequence's settings.", forget))

    def set(self, setup: Setup) -> None:
        """What only an earlier setup named goes back, so that a colour is alike whichever came before it."""
        self._remember(setup)
        self._camera.changes = replace(setup, camera=self._found_on_camera | setup.camera)
        wanted = (Setup(others=self._found) | setup).others
        get = self._devices.get
        for label in {label for (label, name), value in wanted.items() if get(label).write(name, value)}:
            get(label).wait_until_idle()

    def _remember(self, setup: Setup) -> None:
        """The last change is the first to be undone."""
        if names := [name for name in setup.camera if name not in self._found_on_camera]:
            self.scope.steps[:0] = self._camera.restorers(names)
            self._found_on_camera |= {name: self._camera.physical[0].read(name) for name in names}
        for label, name in setup.others:
            if (label, name) not in self._found:
                device = self._devices.get(label)
                self.scope.steps.insert(0, device.restorer(name))
                self._found[label, name] = device.read(name)
