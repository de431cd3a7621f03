"""Waiting for a sensor to reach its temperature, on which its gain and dark level depend."""

import threading

from tetrascope.acquisition.device import Device, check_stop
from tetrascope.errors import RigError, warn
from tetrascope.progress import Progress
from tetrascope_devices.clock import Clock

TOLERANCE_C = 2.0
_POLL_S = 1.0  # cooling takes minutes


def wait_for_temperature(
    camera: Device,
    names: tuple[str, str],
    limit_s: float,
    clock: Clock,
    stop: threading.Event | None,
    progress: Progress,
) -> None:
    """`names` are the properties with the temperature and its set point. A limit of 0 only warns."""
    now_c, target_c = (float(camera.read(name)) for name in names)
    if (gap_c := abs(now_c - target_c)) <= TOLERANCE_C:
        return
    outlook = f"Waiting up to {limit_s:g} s for it." if limit_s else "Its gain and dark level will drift."
    warn(
        "camera-temperature", f"{camera.label} is at {now_c:.0f} °C, not yet at {target_c:.0f} °C. {outlook}"
    )
    if not limit_s:
        return
    deadline_s, total = clock.time_s + limit_s, round(gap_c)
    while (left_c := abs(now_c - target_c)) > TOLERANCE_C:
        if clock.time_s >= deadline_s:
            raise RigError(
                f"{camera.label} is at {now_c:.0f} °C after {limit_s:g} s, not at {target_c:.0f} °C. "
                f"Check its fan or water, give a warmer {names[1]} in [hardware.camera_properties], or raise "
                "hardware.cooling_timeout_s (0 images without waiting)."
            )
        progress("Cooling the camera", max(total - round(left_c), 0), total)
        clock.sleep(_POLL_S, stop)
        check_stop(stop)
        now_c = float(camera.read(names[0]))
    progress("Cooling the camera", total, total)
