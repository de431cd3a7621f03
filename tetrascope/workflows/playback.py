"""What playing a movie as if it were live needs: its rig's settings, and a calibration with its camera."""

from dataclasses import replace

from tetrascope.errors import InputError
from tetrascope.settings import Settings, validate_settings
from tetrascope.workflows.calibrating import SettingsLike, as_settings
from tetrascope.workflows.calibration import Calibration
from tetrascope.workflows.inputs import Frames, metadata_of, name_of
from tetrascope.workflows.preparation import FrameSource, prepare_localizers


def playback_settings(movie: Frames, rig: SettingsLike | None, calibration: Calibration | None) -> Settings:
    """The first of: those given, the movie's own, the calibration's. A default would misstate the pixel."""
    if rig is not None:
        return as_settings(rig)
    if stored := metadata_of(movie).get("settings"):
        return validate_settings(stored, name_of(movie))
    if calibration is None:
        raise InputError(
            f"{name_of(movie)} does not describe its optics. Give its calibration, or its settings with "
            "--rig rig.toml."
        )
    return calibration.settings


def with_camera_of(movie: Frames, calibration: Calibration) -> Calibration:
    """A copy with the camera as `localize` finds it for this movie, after the same checks.

    Live frames are read with the calibration's offset and gain, which a recorded movie often lacks.
    """
    [localizer] = prepare_localizers(calibration, FrameSource.of_movies([movie]))
    channels = {
        name: replace(channel, camera=localizer.channels[name].fitter.camera)
        for name, channel in calibration.channels.items()
    }
    # Those cameras are at the movie's EM gain already, and must not be rescaled again.
    camera = calibration.settings.camera
    camera = camera.model_copy(update={"em_gain": metadata_of(movie).get("em_gain") or camera.em_gain})
    return replace(
        calibration, channels=channels, settings=calibration.settings.model_copy(update={"camera": camera})
    )
