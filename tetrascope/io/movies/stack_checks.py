"""Whether the frames of another program's file are one z-stack, by what it says of them."""

from collections.abc import Sequence

import numpy as np

from tetrascope.io.movies.source import FrameLabels, Source

_SAMPLES = 8  # frames from the start, and as many from all over: opening must stay quick
_STANDSTILL_UM = 0.02  # read-back jitter, not a scan


def sample_labels(source: Source) -> list[FrameLabels]:
    """The first frames show an axis that changes fast, and the others one that changes slowly."""
    count = source.shape[0]
    spread = np.linspace(0, count - 1, _SAMPLES).round().astype(int).tolist()
    return [source.labels(index) for index in sorted({*range(min(count, _SAMPLES)), *spread})]


def mixed_axes(labels: Sequence[FrameLabels]) -> str | None:
    """What there is more than one of, in words."""
    kinds = {"channels": {p.channel for p in labels}, "stage positions": {p.position for p in labels}}
    mixed = [name for name, values in kinds.items() if len(values - {None}) > 1]
    return f"several {' and '.join(mixed)}" if mixed else None


def is_stale(labels: Sequence[FrameLabels]) -> bool:
    """Whether the recorded position stayed behind while the slices went on."""
    positions_um = {
        p.z_index: p.info.position_um for p in labels if None not in (p.z_index, p.info.position_um)
    }
    return len(set(positions_um.values())) < len(positions_um)


def z_doubt(labels: Sequence[FrameLabels], header_doubt: str | None) -> str | None:
    """Why the stage positions cannot be taken from the file, where there is more to say than their lack."""
    positions_um = [frame.info.position_um for frame in labels if frame.info.position_um is not None]
    if mixed := mixed_axes(labels):
        return f"It holds {mixed}, so its frames are not one z-stack."
    if not positions_um:
        return header_doubt
    if len(positions_um) < len(labels):
        return "It records the stage's position for only some of its frames."
    if is_stale(labels):
        return "It records the same stage position for different slices, so the readings are stale."
    if np.ptp(positions_um) < _STANDSTILL_UM:
        return f"It records the stage as standing still at {positions_um[0]:g} µm."
    return None
