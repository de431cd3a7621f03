"""The rig through Micro-Manager: counted bursts, checked moves, the calibration scan and users' sequences."""

import tetrascope_devices  # noqa: F401  (before pymmcore-plus, which alone would set all logging to DEBUG)

# isort: split
from tetrascope.acquisition.rig import Rig
from tetrascope.acquisition.scan import plane_frames, scan_frame_count, scan_frames
from tetrascope.acquisition.sequence import sequence_frames
from tetrascope.acquisition.sequence_plan import sequence_frame_count
from tetrascope.acquisition.undo import uninterrupted

__all__ = [
    "Rig",
    "plane_frames",
    "scan_frame_count",
    "scan_frames",
    "sequence_frame_count",
    "sequence_frames",
    "uninterrupted",
]
