"""Each command's help says what every option is for, and shows examples that the parser accepts."""

import shlex

import pytest
import typer

from tetrascope.cli import app
from tetrascope.cli.examples import EXAMPLES
from tetrascope.cli.options import parse_pair
from tetrascope.errors import InputError

COMMANDS = typer.main.get_command(app).commands


@pytest.mark.parametrize("name", COMMANDS)
def test_the_help_shows_examples_that_parse(name):
    command = COMMANDS[name]
    shown = command.get_help(command.context_class(command, info_name=name)).partition("Examples:")[2]
    examples = [words for line in shown.splitlines() if (words := shlex.split(line, comments=True))]
    assert examples, f"Add an example of {name} to tetrascope/cli/examples.py."
    for words in examples:
        assert words[:2] == ["tetrascope", name]
        command.make_context(name, words[2:])


def test_every_example_has_its_command_and_every_option_its_help():
    assert set(EXAMPLES) <= set(COMMANDS)
    assert [(name, one.name) for name in COMMANDS for one in COMMANDS[name].params if not one.help] == []


def test_the_list_of_commands_cuts_no_summary_short(cli):
    assert "..." not in cli("--help").output.partition("Commands:")[2]


def test_a_pair_may_have_spaces_and_a_typographic_minus():
    assert parse_pair(" 3.5 : −2", "--z-um", "1:2") == (3.5, -2)
    assert parse_pair("520, 440", "--origin-px", "1,2", int) == (520, 440)


@pytest.mark.parametrize("text", ["", "1", "1:2", "1,2,3", "1.5,2", "a,b"])
def test_a_bad_pair_is_refused_with_an_example(text):
    with pytest.raises(InputError, match=r"--origin-px must be two whole numbers with a comma.*=520,440"):
        parse_pair(text, "--origin-px", "520,440", int)
