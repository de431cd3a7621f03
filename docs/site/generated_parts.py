"""A Sphinx extension that adds to three pages what only the site shows: navigation and two references."""

import enum
import inspect
import re
from functools import cached_property, reduce

import typer
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.util import logging
from typer.testing import CliRunner

import tetrascope
from tetrascope.cli import app as command_line

_HEADINGS = {"function": "Functions", "class": "Classes", "exception": "Errors and warnings"}


def navigation(readme: str) -> str:
    """From the README's table of pages, in which a bold row begins a group."""
    table = readme.partition("\n## Manual\n")[2].partition("\n## ")[0]
    _, *parts = re.split(r"^\| \*\*(.+?)\*\* .*$", table, flags=re.MULTILINE)
    trees = []
    for caption, rows in zip(parts[::2], parts[1::2], strict=True):
        pages = re.findall(r"^\| \[(.+?)\]\((.+?)\.md\)", rows, re.MULTILINE)
        entries = "".join(f"{title} <{page}>\n" for title, page in pages)
        trees.append(f"```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}```\n")
    return "\n".join(trees)


def commands() -> str:
    names = typer.main.get_command(command_line).commands
    return "\n".join([_help(), *(f"## {name}\n\n{_help(name)}" for name in names)])


def _help(*words: str) -> str:
    shown = CliRunner().invoke(
        command_line, [*words, "--help"], prog_name="tetrascope", catch_exceptions=False
    )
    return f"```text\n{shown.output}```\n"


def interface() -> str:
    parts = []
    for kind, heading in _HEADINGS.items():
        entries = "\n".join(_entry(name) for name in tetrascope.__all__ if _kind(name) == kind)
        parts.append(f"## {heading}\n\n```{{eval-rst}}\n.. currentmodule:: tetrascope\n\n{entries}```\n")
    return "\n".join(parts)


def _kind(name: str) -> str:
    value = getattr(tetrascope, name)
    if not inspect.isclass(value):
        return "function"
    return "exception" if issubclass(value, Exception) else "class"


def _entry(name: str) -> str:
    lines = [f".. auto{_kind(name)}:: {name}"]
    if members := _members(name):
        lines += [f"   :members: {', '.join(members)}", "   :undoc-members:"]
    if _kind(name) == "exception":
        lines.append("   :show-inheritance:")
    return "\n".join(lines) + "\n"


def _members(name: str) -> list[str]:
    """Methods, properties and enumerated values, but not those of a library's base class.

    Plain attributes are described in the class's own docstring.
    """
    value = getattr(tetrascope, name)
    if isinstance(value, enum.EnumType):
        return list(value.__members__)
    return [
        member
        for owner in getattr(value, "__mro__", ())
        if owner.__module__.startswith("tetrascope.")
        for member, found in vars(owner).items()
        if not member.startswith("_")
        and (inspect.isroutine(found) or isinstance(found, property | cached_property))
    ]


def _add_parts(app: Sphinx, page: str, source: list[str]) -> None:
    parts = {"README": lambda: navigation(source[0]), "docs/commands": commands, "docs/reference": interface}
    if page in parts:
        source[0] += f"\n{parts[page]()}"


def _link_pages(app: Sphinx, kind: str, name: str, value: object, options: object, lines: list[str]) -> None:
    lines[:] = [re.sub(r"`?\b(docs/[\w-]+)\.md\b`?", r":doc:`/\1`", line) for line in lines]


def _check_interface(app: Sphinx, env: BuildEnvironment) -> None:
    listed = env.domains["py"].objects
    for owner in tetrascope.__all__:
        for name in (owner, *(f"{owner}.{member}" for member in _members(owner))):
            if f"tetrascope.{name}" not in listed:
                logging.getLogger(__name__).warning(f"The reference lacks tetrascope.{name}.")
            elif not reduce(getattr, name.split("."), tetrascope).__doc__:
                logging.getLogger(__name__).warning(f"tetrascope.{name} is public; give it a docstring.")


def setup(app: Sphinx) -> None:
    app.connect("source-read", _add_parts)
    app.connect("autodoc-process-docstring", _link_pages)
    app.connect("env-check-consistency", _check_interface)
