"""The scans of one calibration: the whole one where the stage is, then short ones across the field."""

from collections.abc import Generator
from contextlib import closing
from pathlib import Path

from tetrascope.acquisition import plane_frames, scan_frame_count, scan_frames
from tetrascope.errors import InputError
from tetrascope.frames import Frame
from tetrascope.io.calibration_folder import SCAN
from tetrascope.live.cold_start import prepare_scan
from tetrascope.live.field_tour import tour_field
from tetrascope.live.recording import lack_of_room, recording
from tetrascope.live.sweep import Sweeper
from tetrascope.outputs import claim, remove_file, write_errors
from tetrascope.progress import silent

_FIELD_SCAN = "scan_xy_{:02d}.tif"  # sorts after the first scan, so that scan*.tif names them in order
_FIELD_SCANS = "scan_xy_[0-9][0-9].tif"


class BeadScans:
    def __init__(self, sweeper: Sweeper, folder: Path, is_kept: bool) -> None:
        self._sweeper, self._rig, self._folder, self._is_kept = sweeper, sweeper.rig, folder, is_kept
        xy = self._rig.xy_stage and self._rig.xy_stage.settings
        self._grid, self._frames_per_step = (xy.field_grid, xy.field_frames_per_step) if xy else (0, 0)
        self._earlier = [folder / SCAN, *sorted(folder.glob(_FIELD_SCANS))]

    def check(self, overwrite: bool) -> None:
        """Refuse, before any light is on, what would fail later."""
        rig, scan = self._rig, self._rig.settings.scan
        claim(self._earlier, overwrite)
        rig.check_reach(rig.z_um + self._sweeper.offsets_um(2))
        if scan.dark_frames:
            rig.check_can_darken()
        if self._grid and rig.xy_stage:
            rig.xy_stage.check(*rig.xy_stage.measure_um())
        frames = scan_frame_count(scan) + self._grid**2 * self._frames_per_step * len(scan.planes_um)
        if problem := lack_of_room(rig, frames, self._earlier):
            raise InputError(f"The scan will not fit on the disk: {problem}")

    def take(self) -> list[Path]:
        """The stages, the exposure and any focus lock are put back afterwards."""
        rig, stop, progress = self._rig, self._sweeper.stop, self._sweeper.progress
        exposure_ms = rig.exposure_ms
        try:
            with rig.focus_unlocked():
                rig.wait_until_ready(stop=stop, progress=progress)
                centre_um = prepare_scan(self._sweeper)
                frames = scan_frames(rig, centre_um, stop=stop, progress=progress)
                for path in self._earlier:  # another slide's scans must not pass for this one's
                    with write_errors(path):
                        remove_file(path)
                paths = [self._record(frames, SCAN)]
                if self._grid:
                    paths += self._across_field(centre_um)
                return paths
        finally:
            rig.exposure_ms = exposure_ms

    def _across_field(self, centre_um: float) -> list[Path]:
        paths, sweeper = list[Path](), self._sweeper
        with closing(tour_field(sweeper, centre_um, self._grid)) as places:
            for _ in places:
                frames = plane_frames(self._rig, centre_um, self._frames_per_step, sweeper.stop, silent)
                paths.append(self._record(frames, _FIELD_SCAN.format(len(paths) + 1)))
        return paths

    def _record(self, frames: Generator[Frame, None, None], name: str) -> Path:
        with closing(frames), recording(self._rig, self._folder / name, self._is_kept) as write:
            for frame in frames:
                write(frame)
                self._sweeper.show(frame)
        return self._folder / name
