"""The rig's frames into a file, with what is known of the rig."""

import shutil
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from tetrascope.acquisition import Rig
from tetrascope.errors import TetrascopeError
from tetrascope.frames import Frame
from tetrascope.io.movies.recording import RecordingWriter
from tetrascope.outputs import remove_file, write_errors
from tetrascope.settings import stored_settings

_PAGE_BYTES = 500  # what a TIFF page holds besides its pixels


def lack_of_room(rig: Rig, frames: int, paths: list[Path], factor: float = 1) -> str | None:
    """Why so many frames will not fit where they are to replace `paths`; None if they will.

    `factor` allows for what is written besides.
    """
    folder = next(parent for parent in paths[0].absolute().parents if parent.exists())
    free = shutil.disk_usage(folder).free + sum(path.stat().st_size for path in paths if path.exists())
    if (needed := factor * frames * (rig.frame_bytes + _PAGE_BYTES)) <= free:
        return None
    return (
        f"{frames} frames need {needed / 1e9:.3g} GB, and {folder} has {free / 1e9:.3g} GB free. Choose "
        "another disk, take fewer frames, or read less of the sensor with hardware.region."
    )


@contextmanager
def recording(
    rig: Rig, path: Path, is_kept: bool, holds_focus: bool = False, focus_depth_um: float | None = None
) -> Iterator[Callable[[Frame], None]]:
    """The caller has claimed the path. An error says where the frames so far are."""
    metadata = rig.describe() | {"settings": stored_settings(rig.settings)}
    if holds_focus:
        metadata["focus_hold"] = True
    if focus_depth_um is not None:
        metadata["focus_depth_um"] = focus_depth_um
    with write_errors(path):
        remove_file(path)
    writer: RecordingWriter | None = None

    def write(frame: Frame) -> None:
        nonlocal writer
        if writer is None:  # only now has the camera told its true exposure
            writer = files.enter_context(RecordingWriter(path, metadata | {"exposure_ms": rig.exposure_ms}))
        writer.write(frame)

    with ExitStack() as files:
        try:
            yield write
        except (TetrascopeError, KeyboardInterrupt) as error:
            if is_kept and writer and writer.frame_count:
                error.add_note(f"The {writer.frame_count} frames so far are in {path}.")
            raise
