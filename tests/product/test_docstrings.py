"""The examples that `help()` shows for the public names and their public members."""

import doctest

import pytest
import rigs
from PySide6.QtCore import QSettings

import tetrascope


def examples_of(name):
    """Of the name itself and, for a class, of its public methods and properties."""
    value = getattr(tetrascope, name)
    bases = [base for base in getattr(value, "__bases__", ()) if base.__name__ not in tetrascope.__all__]
    owners = [value, *(base for base in bases if base.__module__.startswith("tetrascope."))]
    found = [test for owner in owners for test in doctest.DocTestFinder().find(owner, name, globs={})]
    return [test for test in found if test.examples and "._" not in test.name]


EXAMPLES = [test for name in tetrascope.__all__ for test in examples_of(name)]


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_an_example_prints_what_it_shows(example, tmp_path, monkeypatch, qapp):
    monkeypatch.chdir(tmp_path)
    QSettings.setPath(QSettings.Format.IniFormat, QSettings.Scope.UserScope, str(tmp_path))
    example.globs = {name: getattr(tetrascope, name) for name in tetrascope.__all__} | {
        "tetrascope": tetrascope
    }
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    with rigs.quick_fits():
        failed, attempted = runner.run(example, out=report.append)
    assert not failed, "".join(report)
    assert attempted == len(example.examples), "an example is skipped"


def test_every_public_name_has_an_example():
    assert [name for name in tetrascope.__all__ if not examples_of(name)] == []
