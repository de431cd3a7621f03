"""The rig through Micro-Manager: counted bursts, checked moves and the calibration scan."""

from tetrascope.acquisition.rig import Rig
from tetrascope.acquisition.scan import scan_frame_count, scan_frames

__all__ = ["Rig", "scan_frame_count", "scan_frames"]
