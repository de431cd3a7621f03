"""A hardware focus lock, which would undo each step of a scan while the piezo reads right."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

from pymmcore_plus import DeviceType

from tetrascope.acquisition.device import Device, Devices
from tetrascope.acquisition.undo import Undo
from tetrascope.errors import InputError, RigError, warn

Result = TypeVar("Result")


class FocusLock(Device):
    @property
    def is_on(self) -> bool:
        return bool(self._selected(f"query the focus lock {self.label}", self.core.isContinuousFocusEnabled))

    def switch(self, is_on: bool) -> None:
        if self.is_on == is_on:
            return
        action = f"switch the focus lock {self.label} {'on' if is_on else 'off'}"
        self._selected(action, partial(self.core.enableContinuousFocus, is_on))
        self.wait_until_idle()
        if self.is_on != is_on:
            raise RigError(f'Could not {action}. Do it by hand, and set hardware.focus_lock = "".')

    def relocker(self) -> Undo:
        return Undo(f"The focus lock {self.label} may still be off.", partial(self.switch, True))

    def _selected(self, action: str, function: Callable[[], Result]) -> Result:
        """The core reaches only its current autofocus device, and without one calls any lock off."""

        def call() -> Result:
            if (current := self.core.getAutoFocusDevice()) == self.label:
                return function()
            self.core.setAutoFocusDevice(self.label)
            try:
                return function()
            finally:
                self.core.setAutoFocusDevice(current)

        return self.call(action, call)


def find_focus_lock(devices: Devices, label: str | None) -> FocusLock | None:
    loaded = devices.core.getLoadedDevicesOfType(DeviceType.AutoFocus)
    if label is None:
        label = devices.core.getAutoFocusDevice() or (loaded[0] if len(loaded) == 1 else "")
        if loaded and not label:
            warn(
                "focus-lock",
                f"A focus lock would fight a scan. Set hardware.focus_lock to one of: {', '.join(loaded)}.",
            )
    if label and label not in loaded:
        fix = f"Set hardware.focus_lock to one of: {', '.join(loaded)}" if loaded else "Remove that line"
        raise InputError(f'The Micro-Manager configuration has no focus lock "{label}". {fix}.')
    return devices.get(label, FocusLock) if label else None
