"""Checks of rig.toml that need no device."""

from collections.abc import Iterator

from tetrascope.acquisition.rig import DRAFT
from tetrascope.commissioning.check import Check
from tetrascope.errors import InputError
from tetrascope.settings import Settings
from tetrascope.workflows.calibrating import channel_pupil


def check_settings(settings: Settings) -> Iterator[Check]:
    if settings.hardware and settings.hardware.draft:
        yield Check("Settings", "fail", *DRAFT)
    try:
        for name in settings.channels:
            channel_pupil(settings, name)
    except InputError as error:
        yield Check("Optics", "fail", str(error))
        return
    optics, purpose = settings.optics, "" if settings.hardware else "; for analysis alone, with no hardware"
    index = optics.sample_index or optics.immersion_index
    finding = f"NA {optics.na:g}, {settings.pixel_nm:.1f} nm pixels, a sample of index {index:g}"
    yield Check("Optics", "ok", f"{finding}; channels {', '.join(settings.channels)}{purpose}")
