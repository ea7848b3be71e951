"""Work in other threads ends when nobody waits for it."""

import threading

import pytest

from epizoo.threads import in_threads, leave_if_unwanted


def endless(ended):
    try:
        while not ended.wait(0.001):
            leave_if_unwanted()
    finally:
        ended.set()


def test_a_failure_is_raised_and_ends_the_other_jobs_and_theirs():
    ended = threading.Event()
    with pytest.raises(ZeroDivisionError):
        in_threads([lambda: in_threads([lambda: endless(ended), lambda: None]), lambda: 1 / 0])
    assert ended.is_set()


def test_ctrl_c_ends_the_jobs():
    def interrupt():
        raise KeyboardInterrupt

    ended = threading.Event()
    with pytest.raises(KeyboardInterrupt):
        in_threads([lambda: endless(ended)], interrupt)
    assert ended.wait(60)
