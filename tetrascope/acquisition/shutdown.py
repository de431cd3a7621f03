"""The configuration's System/Shutdown preset, which the core forgets when its devices are unloaded."""

from pymmcore_plus import CMMCorePlus, DeviceType

from tetrascope.acquisition.device import Devices, same_value
from tetrascope.acquisition.lasers import is_above
from tetrascope.acquisition.profiles import STAGES
from tetrascope.errors import RigError, warn
from tetrascope.settings_hardware import Hardware

_PRESET = "System", "Shutdown"


class Shutdown:
    """Prepared on loading, because no driver's thread can start while the process exits."""

    def __init__(self, core: CMMCorePlus, hardware: Hardware) -> None:
        is_wanted = hardware.shutdown_preset != "none" and core.isConfigDefined(*_PRESET)
        devices, loaded = Devices(core, hardware.timeout_s), core.getLoadedDevices()
        moving = _moving(devices) if is_wanted and hardware.shutdown_preset == "keep_position" else set()
        self._settings = [
            (devices.get(label), name, value)
            for label, name, value in (core.getConfigData(*_PRESET) if is_wanted else ())
            if label in loaded
            and label not in {"Core", *moving}
            and _is_safe(core, hardware, label, name, value)
        ]

    def run(self) -> None:
        """As in Micro-Manager, what fails is tried once more after the rest, on which it may depend."""
        left = self._settings
        for is_last in (False, True):
            trying, left = left, []
            for device, name, value in trying:
                try:
                    device.write(name, value, insist=True)
                    device.wait_until_idle()
                except RigError as error:
                    left.append((device, name, value))
                    if is_last:
                        warn(
                            "not-restored",
                            f"Part of the System/Shutdown preset failed, so check the lasers. {error}",
                        )


def _moving(devices: Devices) -> set[str]:
    """The stages, and the outputs that drive them."""
    core, output = devices.core, STAGES["da"].output_property or ""
    stages = [
        *core.getLoadedDevicesOfType(DeviceType.Stage),
        *core.getLoadedDevicesOfType(DeviceType.XYStage),
    ]
    return {*stages, *(stage.read(output) for stage in map(devices.get, stages) if stage.has(output))}


def _is_safe(core: CMMCorePlus, hardware: Hardware, label: str, name: str, value: str) -> bool:
    """It may neither leave light on the sample nor pass a ceiling."""
    lasers = [laser for laser in hardware.lasers.values() if laser.device == label]
    is_shutter = core.getDeviceType(label) == DeviceType.Shutter
    if is_shutter and name == "State" and (lasers or label == (hardware.shutter or core.getShutterDevice())):
        return same_value(value, "0")
    for laser in lasers:
        if name == laser.switch_property:
            return same_value(value, laser.off)
        if name == laser.power_property:
            return not is_above(value, laser.max_power if is_shutter or laser.switch_property else 0)
    return True
