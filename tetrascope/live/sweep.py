"""A quick scan held in memory, for finding the focus and aligning the mask."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from tetrascope.acquisition import Rig
from tetrascope.calibration.beads.scans import BeadScan, Plane
from tetrascope.frames import Frame
from tetrascope.localization.channels import channel_image
from tetrascope.progress import Progress, silent


@dataclass(frozen=True)
class Sweeper:
    rig: Rig
    stop: threading.Event
    progress: Progress
    show: Callable[[Frame], None]

    def unreported(self) -> "Sweeper":
        return replace(self, progress=silent)

    def offsets_um(self, planes: int) -> np.ndarray:
        """So many stage offsets over the calibration scan's own range."""
        return np.linspace(self.rig.settings.scan.first_um, self.rig.settings.scan.last_um, planes)

    def sweep(self, step: str, stage_um: np.ndarray, channel: str, frames_per_step: int = 1) -> BeadScan:
        """The stage stays at the last position; the caller's session brings it back."""
        settings, images, planes = self.rig.settings, [], []
        self.rig.check_reach(stage_um)
        middle_um = (stage_um.min() + stage_um.max()) / 2
        for done, position_um in enumerate(stage_um):
            self.progress(step, done, len(stage_um))
            z_um = settings.stage.z_per_stage * (self.rig.move_to(position_um) - middle_um)
            for frame in list(self.rig.frames(frames_per_step, kind="scan", stop=self.stop)):
                self.show(frame)
                images.append(channel_image(frame.image, settings.channels[channel]))
            planes.append(Plane(tuple(range(len(images) - frames_per_step, len(images))), z_um))
        self.progress(step, len(stage_um), len(stage_um))
        return BeadScan(images.__getitem__, tuple(planes), float(middle_um))
