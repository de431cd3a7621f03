"""Options that several commands take."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from tetrascope.errors import InputError

if TYPE_CHECKING:
    from tetrascope.controller import Controller

RigFile = Annotated[
    Path | None,
    Option(
        "--rig",
        metavar="RIG.TOML",
        help="The file that describes your optics, camera and hardware. `tetrascope init` drafts one.",
    ),
]
Simulate = Annotated[
    bool, Option("--simulate", help="Use simulated hardware; with --rig, simulate that rig.")
]
Seed = Annotated[
    int, Option(help="Another number gives the simulated rig other aberrations, beads and noise.")
]
Realtime = Annotated[
    bool, Option("--realtime", help="Simulate at a real camera's pace, not as fast as possible.")
]
ChannelName = Annotated[
    str | None, Option("--channel", metavar="NAME", help="Which colour channel, if there are several.")
]
TwoColour = Annotated[bool, Option("--two-colour", help="Simulate a rig with two colour channels.")]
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
    Option(metavar="RAD", help="Simulate a wider field, with this much more aberration at its edge."),
]
SampleAberration = Annotated[
    float | None,
    Option(metavar="RAD", help="Simulate this much aberration in the sample, which beads do not see."),
]
Playback = Annotated[
    Path | None,
    Option(metavar="MOVIE", help="Play this movie as if it came from the camera. Needs --simulate."),
]
RateHz = Annotated[float | None, Option(metavar="R", help="Frames a second for --playback.")]
Origins = Annotated[
    list[str] | None,
    Option(
        metavar="X,Y",
        help="Where the frames were cropped from the sensor: the column and row of their first pixel, if the "
        "file does not say. Give it once for all files, or once for each.",
    ),
]
Series = Annotated[
    str | None, Option(metavar="N|NAME", help="Which movie to read from a file that holds several, from 1.")
]
FocusDepth = Annotated[
    float | None,
    Option(
        metavar="D",
        help="How far the stage moved the focus into the sample since the middle of the bead scan. "
        "With it, z is the true height above the coverslip. A sample in water under an oil "
        "objective needs it, and optics.sample_index in the calibration's settings.",
    ),
]
FalseAlarms = Annotated[
    float, Option(help="How often noise alone may pass for an emitter. More finds dimmer ones.")
]
View = Annotated[bool, Option("--view", help="Watch in the window while it runs.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace earlier output.")]


def parse_pair(text: str, flag: str, example: str, number: Callable[[str], Any] = float) -> tuple[Any, Any]:
    """Two numbers, with a colon or a comma between as `example` has."""
    separator, mark = (":", "colon") if ":" in example else (",", "comma")
    try:
        first, second = map(number, text.replace("−", "-").split(separator))
    except ValueError:
        kind = "whole numbers" if number is int else "numbers"
        raise InputError(
            f"{flag} must be two {kind} with a {mark} between, like {flag}={example}, not {text!r}."
        ) from None
    return first, second


def parse_origins(texts: list[str] | None) -> list[tuple[int, int]] | None:
    return [parse_pair(text, "--origin-px", "520,440", int) for text in texts or ()] or None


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
