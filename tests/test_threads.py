"""Work in other threads ends when nobody waits for it."""

import threading

import pytest

from epizoo.threads import in_threads, leave_if_unwanted, unlocked_cached_property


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


def test_two_instances_find_a_property_at_the_same_time_and_once():
    meeting = threading.Barrier(2, timeout=10)

    class Slow:
        @unlocked_cached_property
        def turn(self):
            return meeting.wait()

    both = Slow(), Slow()
    turns = in_threads([lambda each=each: each.turn for each in both])
    assert sorted(turns) == [0, 1]
    assert [each.turn for each in both] == turns
