"""The examples of the members that Calibration inherits, which `help()` shows with its own."""

import doctest

import rigs

from tetrascope.calibration import record


@rigs.quick_fits()
def test_the_examples_print_what_they_show():
    failed, attempted = doctest.testmod(record)
    assert attempted
    assert not failed
