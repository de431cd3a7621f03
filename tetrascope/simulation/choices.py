"""Which options of the simulated rig go together."""

from tetrascope.errors import InputError


def check_choices(
    *, plays: bool, sample: str | None, two_colour: bool, rate_hz: float | None, loop: bool | None
) -> None:
    """Refuse an option that would have no effect. None is an option that was not given."""
    if plays and (sample is not None or two_colour):
        raise InputError(
            "A movie that is played takes the place of a sample and of two colours. Give one only."
        )
    if not plays and (rate_hz is not None or loop is not None):
        raise InputError("A rate and looping apply to playback. Give a movie to play, or leave them out.")
