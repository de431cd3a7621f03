"""Trying Qt in another process, because it aborts the one in which it finds no display."""

import subprocess
import sys

TIMEOUT_S = 60
_PROBE = "from PySide6.QtWidgets import QApplication; print(QApplication([]).platformName())"


def probe_qt() -> subprocess.CompletedProcess[str]:
    """If Qt starts, the status is 0 and the output names its platform. Raises TimeoutExpired if it hangs."""
    command = [sys.executable, "-c", _PROBE]
    return subprocess.run(command, capture_output=True, text=True, errors="replace", timeout=TIMEOUT_S)
