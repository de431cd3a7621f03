import threading

import pytest

from tetrascope import RigError, Stopped
from tetrascope.live.jobs import JobRunner


def test_a_stop_ends_one_job_and_not_the_next():
    shown, heard = [], []
    runner = JobRunner(shown.append)
    with runner.running():
        runner.stop.set()
        with pytest.raises(Stopped):
            runner.report("First", 0, 1)
    with runner.running(lambda *step: heard.append(step)):
        runner.report("Second", 0, 1)
    assert heard == [("Second", 0, 1)]
    assert shown == [None, ("Second", 0, 1), None]


def test_a_job_that_was_stopped_while_it_waited_never_begins():
    runner, stop = JobRunner(lambda step: None), threading.Event()
    stop.set()
    with pytest.raises(Stopped), runner.running(stop=stop):
        pytest.fail("the job began")
    assert runner.thread is None


def test_a_second_job_is_refused_and_leaves_the_first_alone():
    runner = JobRunner(lambda step: None)
    with runner.running():
        stop = runner.stop
        with pytest.raises(RigError, match="busy"), runner.running():
            pytest.fail("the job began")
        assert (runner.stop, runner.thread) == (stop, threading.current_thread())
