"""Which of the colours that a file holds in turn is which channel of the settings."""

from collections.abc import Hashable, Mapping, Sequence

from tetrascope.errors import InputError, warn
from tetrascope.settings import SIDE_BY_SIDE, Settings, tile_count
from tetrascope.workflows.inputs import Frames, metadata_of, name_of

COLOUR_NAMES = "colour_names"  # in a calibration's `acquisition`: what its scan's file called each channel


def colour_names(frames: Frames, labels: Sequence[Hashable]) -> list[str | None]:
    """A label is a name, or an index into the file's list of names."""
    listed = dict[Hashable, str](enumerate(metadata_of(frames).get("channel_names") or ()))
    return [label if isinstance(label, str) else listed.get(label) for label in labels]


def match_colours(
    frames: Frames, names: list[str | None], settings: Settings, known_as: Mapping[str, str]
) -> list[int]:
    """For each part of a wide frame, the file's colour: by name, and those that are left in order.

    `known_as` holds another name for each channel.
    """
    channels = list(settings.channels) if tile_count(settings) == len(settings.channels) else []
    chosen = _by_name(names, channels, known_as)
    if channels and len(names) == len(channels):
        rest = (colour for colour in range(len(names)) if colour not in chosen.values())
        return [chosen[channel] if channel in chosen else next(rest) for channel in channels]
    listed = ", ".join(name or f"colour {number}" for number, name in enumerate(names, 1))
    problem = f"{name_of(frames)} holds {len(names)} channels in turn ({listed})"
    if channels and len(chosen) == len(channels):
        used = " and ".join(str(names[chosen[channel]]) for channel in channels)
        warn(
            "unused-colour", f"{problem}. Only {used} is used, as the settings have no channel for the rest."
        )
        return [chosen[channel] for channel in channels]
    wanted = f"have {len(channels)} ({', '.join(channels)})" if channels else "describe a split view"
    raise InputError(
        f"{problem}, and the settings {wanted}. Calibrate with a channel for each colour and no regions, or "
        "name the channels as the file does, or save one colour as a file of its own."
    )


def _by_name(names: list[str | None], channels: list[str], known_as: Mapping[str, str]) -> dict[str, int]:
    folded = [name and name.strip().casefold() for name in names]
    chosen: dict[str, int] = {}
    for other_names in (known_as, {}):
        for channel in channels:
            wanted = other_names.get(channel, channel).strip().casefold()
            if folded.count(wanted) == 1 and folded.index(wanted) not in chosen.values():
                chosen.setdefault(channel, folded.index(wanted))
    return chosen


def check_side_by_side(frames: Frames, settings: Settings, scan_shape: tuple[int, ...] | None = None) -> None:
    """Refuse frames that would be cut into other colours than they hold.

    An array cannot say what it holds, and passes if its frames have the shape of the calibration's scan.
    """
    held, channels = list(metadata_of(frames).get(SIDE_BY_SIDE) or ()), list(settings.channels)
    if held and (len(held) != tile_count(settings) or (held != channels and set(held) == set(channels))):
        raise InputError(
            f"{name_of(frames)} was recorded with the channels {', '.join(held)} in turn. Use settings, or a "
            "calibration, with those channels in that order and no regions."
        )
    if not held and tile_count(settings) > 1 and frames.shape[1:] != scan_shape:
        raise InputError(
            f"The channels {', '.join(channels)} have no regions, so they are colours taken in turn, but "
            f"{name_of(frames)} does not say that it holds {len(channels)} channels. For a split view each "
            "channel needs a region in the settings. If the frames do alternate, save them as a hyperstack "
            "(in Fiji, Image > Hyperstacks > Stack to Hyperstack)."
        )
