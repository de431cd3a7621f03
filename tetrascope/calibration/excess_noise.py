"""Whether a camera multiplies electrons, which doubles the variance of the counts (the paper's section 3)."""

from tetrascope.settings import Camera

MULTIPLIED, PLAIN = 2.0, 1.0  # the variance of the counts, over that of shot noise


def configured_excess_noise(camera: Camera) -> float | None:
    """By the EM gain if it is known, and otherwise by the kind of sensor. None if neither is."""
    if camera.em_gain is not None:
        return MULTIPLIED if camera.em_gain > 1 and camera.kind in ("emccd", None) else PLAIN
    return None if camera.kind is None else MULTIPLIED if camera.kind == "emccd" else PLAIN


def excess_noise_at(camera: Camera, em_gain: float) -> float:
    """For the same camera at another EM gain."""
    return configured_excess_noise(camera.model_copy(update={"em_gain": em_gain})) or PLAIN


def measured_excess_noise(variance_ratio: float) -> float:
    """Of the two values, the one nearer in proportion to the measured variance over that of shot noise."""
    return MULTIPLIED if variance_ratio > (MULTIPLIED * PLAIN) ** 0.5 else PLAIN
