"""No name, argument, command or flag of a release may go away; more may be added.

A release's listing is never rewritten. It holds what `tetrascope` exported, the public members of those
classes, and the command line.
"""

import inspect
import tomllib
from functools import reduce
from pathlib import Path

import pytest
import typer

import tetrascope
from tetrascope.cli import app

LISTING = Path(__file__).resolve().parents[1] / "fixtures" / "interface-0.1.0.toml"
RELEASED = tomllib.loads(LISTING.read_text(encoding="utf-8"))


def resolve(name):
    assert name.partition(".")[0] in tetrascope.__all__
    return reduce(getattr, name.split("."), tetrascope)


@pytest.mark.parametrize(("name", "released"), RELEASED["calls"].items(), ids=list(RELEASED["calls"]))
def test_a_released_call_still_binds(name, released):
    """By position and by name, with every argument and with only those that had no default."""
    signature = inspect.signature(resolve(name))
    by_position = [word.rstrip("=") for word in released.partition("*")[0].split()]
    words = released.replace("*", "").split()
    assert list(signature.bind_partial(*by_position).arguments) == by_position
    signature.bind(**{word.rstrip("="): None for word in words})
    signature.bind(**{word: None for word in words if not word.endswith("=")})


def test_the_members_of_objects(small):
    calibration = small[1]
    with tetrascope.Controller.simulated() as scope:
        owners = {
            "Calibration": calibration,
            "Calibration.channels[name]": calibration.channels["red"],
            "Controller": scope,
            "Controller.simulation": scope.simulation,
            "Settings": scope.settings,
        }
        gone = [
            f"{owner}.{name}"
            for owner, names in RELEASED["members"].items()
            for name in names.split()
            if not hasattr(owners[owner], name)
        ]
    assert gone == []


def test_flags_keep_their_values():
    assert {name: resolve("Flag")[name].value for name in RELEASED["flags"]} == RELEASED["flags"]


@pytest.mark.parametrize("name", RELEASED["errors"])
def test_an_error_is_still_caught_by_its_bases(name):
    assert set(RELEASED["errors"][name].split()) <= {base.__name__ for base in resolve(name).__mro__}


@pytest.mark.parametrize("name", RELEASED["commands"])
def test_a_command_keeps_its_arguments_and_flags(name):
    program = typer.main.get_command(app)
    parameters = (program if name == "tetrascope" else program.commands[name]).params
    words = RELEASED["commands"][name].split()
    flags = {flag for parameter in parameters for flag in (*parameter.opts, *parameter.secondary_opts)}
    assert {word for word in words if word.startswith("-")} <= flags
    arguments = [parameter for parameter in parameters if parameter.param_type_name == "argument"]
    released = [word for word in words if not word.startswith("-")]
    assert len(arguments) >= len(released)
    for now, then in zip(arguments, released, strict=False):
        assert now.nargs == -1 or not then.endswith("..."), f"{then} no longer takes several"
