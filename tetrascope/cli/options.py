"""Options that several commands take."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from tetrascope.errors import InputError

if TYPE_CHECKING:
    from tetrascope.controller import Controller

RigFile = Annotated[Path | None, Option("--rig", metavar="RIG.TOML", help="The rig's settings.")]
Simulate = Annotated[
    bool, Option("--simulate", help="Use simulated hardware; with --rig, simulate that rig.")
]
Seed = Annotated[int, Option(help="Draws the simulated rig's aberrations, beads and noise.")]
Realtime = Annotated[bool, Option("--realtime", help="Simulate at the camera's pace.")]
ChannelName = Annotated[
    str | None, Option("--channel", metavar="NAME", help="Needed where there are several.")
]
TwoColour = Annotated[bool, Option("--two-colour", help="Simulate both of the paper's channels.")]
SampleName = Annotated[
    str | None,
    Option(
        "--sample",
        metavar="beads|sparse|blinking|diffusing|cell|dstorm",
        help="What the simulated rig looks at. Default: beads.",
    ),
]
Automated = Annotated[
    bool | None, Option("--automated", help="Simulate lasers, and an XY stage that covers the field.")
]
FieldAberration = Annotated[
    float | None,
    Option(metavar="RAD", help="Simulate a wider field, whose pupil has changed so much at its edge."),
]
SampleAberration = Annotated[
    float | None,
    Option(metavar="RAD", help="Simulate so much aberration in the sample, which beads do not see."),
]
Playback = Annotated[Path | None, Option(metavar="MOVIE", help="Have the simulated camera serve this movie.")]
RateHz = Annotated[float | None, Option(metavar="R", help="Play so many frames a second, in real time.")]
Origins = Annotated[
    list[str] | None,
    Option(
        metavar="X,Y",
        help="The sensor's column and row of the first pixel, if the file does not say. Once for all files, "
        "or once for each.",
    ),
]
Series = Annotated[
    str | None, Option(metavar="N|NAME", help="Which series to read, of a file that holds several.")
]
View = Annotated[bool, Option("--view", help="Watch in the live view while it runs.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace earlier output.")]


def parse_origins(texts: list[str] | None) -> list[tuple[int, int]] | None:
    origins = []
    for text in texts or ():
        try:
            x_px, y_px = map(int, text.replace("−", "-").split(","))
        except ValueError:
            raise InputError(
                f"--origin-px must be two whole numbers with a comma between, like 520,440, not {text!r}."
            ) from None
        origins.append((x_px, y_px))
    return origins or None


def check_simulated(simulate: bool, **options: object) -> None:
    """Refuse options of the simulated rig without --simulate, before a real one is touched."""
    given = [f"--{name.replace('_', '-')}" for name, value in options.items() if value is not None]
    if given and not simulate:
        raise InputError(f"Only the simulated rig takes {' and '.join(given)}. Add --simulate.")


def open_controller(
    rig: Path | None, simulate: bool, seed: int, realtime: bool, two_colour: bool, **simulated: Any
) -> "Controller":
    """`simulated` holds further arguments of `Controller.simulated`."""
    if rig is None and not simulate:
        raise InputError("Give --rig rig.toml for a real rig (`tetrascope init` writes one), or --simulate.")
    if not simulate and (realtime or two_colour or seed):
        raise InputError(
            "--seed, --realtime and --two-colour describe the simulated rig. Add --simulate, or leave "
            "them out."
        )
    from tetrascope.controller import Controller

    return (
        Controller.simulated(rig, seed=seed, realtime=realtime, two_colour=two_colour, **simulated)
        if simulate
        else Controller(rig or "")
    )


def watched(scope: "Controller", job: Callable[[], Any], view: bool) -> Any:
    """Run a job, in the live view if that was asked for."""
    if not view:
        return job()
    from tetrascope.gui import launch

    return launch.view(scope, job)
