"""Simulated Micro-Manager devices. Import this before pymmcore-plus, to keep the program's logging."""

import logging

_level = logging.getLogger().level
import pymmcore_plus  # noqa: E402, F401  (it sets the root logger to DEBUG, which floods logs and slows numba)

logging.getLogger().setLevel(_level)
logging.getLogger("pymmcore-plus").setLevel(logging.DEBUG)  # its own log file stays whole
