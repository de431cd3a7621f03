"""Which turn and camera gives each channel its image, and the one frame that they make together."""

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np

from tetrascope.acquisition.camera import Camera
from tetrascope.acquisition.physical_camera import BINNING
from tetrascope.acquisition.setup_reader import SetupReader
from tetrascope.acquisition.setups import UNCHANGED, Setup
from tetrascope.errors import InputError
from tetrascope.settings import Settings
from tetrascope.settings_hardware import ChannelSetup, Hardware
from tetrascope.settings_table import Region

Source = tuple[int, int]  # which turn, and which physical camera


class Colours:
    """Channels with regions are each put in their own; those without lie side by side."""

    def __init__(self, turns: Sequence[Setup], sources: Sequence[Source], regions: Sequence[Region]) -> None:
        self.turns, self._sources, self._regions = turns, sources, regions
        self.tiles = 1 if regions else len(sources)

    @classmethod
    def whole_image(cls) -> "Colours":
        return cls([UNCHANGED], [(0, 0)], [])

    @classmethod
    def of(cls, settings: Settings, hardware: Hardware, reader: SetupReader, camera: Camera) -> "Colours":
        entries = {name: hardware.channels.get(name, ChannelSetup()) for name in settings.channels}
        owned = [laser for entry in entries.values() for laser in entry.lasers]
        setups = [_setup(name, entry, owned, reader, camera) for name, entry in entries.items()]
        turns = [setup for index, setup in enumerate(setups) if setup not in setups[:index]]
        sources = list(zip(map(turns.index, setups), _cameras(entries, camera), strict=True))
        _check_apart(settings, dict(zip(entries, sources, strict=True)))
        return cls(turns, sources, [each.region for each in settings.channels.values() if each.region])

    def frame(self, images: Sequence[Sequence[np.ndarray]]) -> np.ndarray:
        """From `images[turn][camera]`."""
        own = [images[turn][camera] for turn, camera in self._sources]
        if len(set(self._sources)) == 1:
            return own[0]
        if not self._regions:
            return np.hstack(own)
        frame = own[0].copy()
        for image, region in zip(own, self._regions, strict=True):
            part = np.s_[slice(*_span(region)[1]), slice(*_span(region)[0])]
            frame[part] = image[part]
        return frame

    def check_free(self, setup: Setup) -> None:
        """Refuse a sequence that would show one channel another's colour."""
        taken = set().union(*(turn.light_path for turn in self.turns)) if len(self.turns) > 1 else set()
        if both := setup.light_path & taken:
            raise InputError(
                f"The sequence sets {min(both)}, as [hardware.channels] does for each colour. Each of its "
                "frames holds all colours already, so take that out of the sequence."
            )


def _setup(name: str, entry: ChannelSetup, owned: list[str], reader: SetupReader, camera: Camera) -> Setup:
    setup = UNCHANGED
    try:
        for group, preset in entry.presets.items():
            setup |= reader.preset(group, preset)
        for label, values in entry.properties.items():
            setup |= reader.properties((label, *each) for each in values.items())
    except InputError as error:
        raise InputError(f"In hardware.channels.{name}: {error}") from error
    if setup.exposure_ms or setup.em_gain or camera.bypass(setup.camera) or BINNING in setup.camera:
        raise InputError(
            f"hardware.channels.{name} sets the camera's exposure, gain or binning, which all channels "
            "share. Take that out, and give scan.exposure_ms, camera.em_gain or hardware.binning."
        )
    return setup | Setup(lit={laser: laser in entry.lasers for laser in owned})


def _cameras(entries: Mapping[str, ChannelSetup], camera: Camera) -> list[int]:
    labels, indices = [each.label for each in camera.physical], []
    for index, (name, entry) in enumerate(entries.items()):
        if entry.camera is None and len(labels) in (1, len(entries)):
            indices.append(index % len(labels))
        elif entry.camera in labels:
            indices.append(labels.index(entry.camera))
        else:
            raise InputError(
                f"Say which camera sees channel {name}: set hardware.channels.{name}.camera to one of "
                f"{', '.join(labels)}."
            )
    return indices


def _check_apart(settings: Settings, sources: Mapping[str, Source]) -> None:
    for one, other in combinations(sources, 2):
        first, second = (settings.channels[name].region for name in (one, other))
        if first is None or second is None:
            if sources[one] == sources[other]:
                raise InputError(
                    f"Channels {one} and {other} would get the same image. If they share the camera's frame, "
                    f"each needs a region; if they are taken in turn, say how in [hardware.channels.{other}]."
                )
        elif sources[one] != sources[other] and _overlap(first, second):
            raise InputError(
                f"Channels {one} and {other} have images of their own, but regions that overlap. Remove "
                "their regions, and crop the sensor with hardware.region."
            )


def _span(region: Region) -> tuple[tuple[int, int], tuple[int, int]]:
    return (region.x_px, region.x_px + region.width_px), (region.y_px, region.y_px + region.height_px)


def _overlap(one: Region, other: Region) -> bool:
    return all(a[0] < b[1] and b[0] < a[1] for a, b in zip(_span(one), _span(other), strict=True))
