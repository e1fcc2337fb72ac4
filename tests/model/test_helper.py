"""The second process saves time, and can change no answer."""

import operator
import os
import sys
import time

import pytest

from sketchlidar import helper
from sketchlidar.helper import meanwhile, with_a_helper


@pytest.fixture(autouse=True)
def two_processors(monkeypatch):
    monkeypatch.setattr(helper, "_processors", lambda: 2)
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)


def pids_at_two_removes():
    return os.getpid(), meanwhile(os.getpid)()


def die_unless(pid):
    if os.getpid() != pid:
        os._exit(1)
    return "alive"


def die_at_two_removes(pid):
    return meanwhile(die_unless, pid)()


def test_the_work_is_done_elsewhere_and_the_helper_ends_with_the_block():
    with with_a_helper():
        pid, forked = meanwhile(pids_at_two_removes)()
        meanwhile(time.sleep, 10**6)
    assert os.getpid() not in (pid, forked)
    assert (forked != pid) == (sys.platform == "linux")
    with pytest.raises(ProcessLookupError):
        os.kill(pid, 0)


def test_with_no_helper_nothing_happens_until_the_answer_is_wanted():
    calls = []
    answer = meanwhile(calls.append, 1)
    assert not calls
    answer()
    assert calls == [1]


def test_one_thread_means_no_helper(monkeypatch):
    monkeypatch.setenv("NUMBA_NUM_THREADS", "1")
    with with_a_helper():
        assert meanwhile(os.getpid)() == os.getpid()


@pytest.mark.parametrize("task", [die_unless, die_at_two_removes])
def test_the_caller_does_what_a_dead_helper_left(task):
    with with_a_helper():
        assert meanwhile(task, os.getpid())() == "alive"
        assert meanwhile(operator.add, 1, 2)() == 3


def test_and_what_cannot_be_sent():
    with with_a_helper():
        assert meanwhile(lambda: 7)() == 7


def test_and_all_where_no_helper_starts(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "no-python"))
    with with_a_helper():
        assert meanwhile(os.getpid)() == os.getpid()


def test_an_error_reaches_the_caller():
    with with_a_helper(), pytest.raises(ZeroDivisionError):
        meanwhile(operator.truediv, 1, 0)()
