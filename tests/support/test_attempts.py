"""Many labelled tasks, here and in other processes."""

import multiprocessing
import os
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from peerfield.support.attempts import attempt_each
from peerfield.support.errors import PeerfieldError, warn

TASKS = {"a": 1, "b": -1, "c": PeerfieldError("unread"), "d": 3}


def _check(workers, slow=False):
    def scaled(factor, number):
        warn(f"about {number}")
        if number < 0:
            raise PeerfieldError("negative")
        return factor * number, os.getpid()

    found = attempt_each(scaled, 10, TASKS, workers, slow=slow)
    assert list(found) == list(TASKS)
    assert [found[label].outcome[0] for label in "ad"] == [10, 30]
    assert [str(found[label].outcome) for label in "bc"] == ["negative", "unread"]
    warnings = [attempt.warnings for attempt in found.values()]
    assert warnings == [("about 1",), ("about -1",), (), ("about 3",)]
    return found["d"].outcome[1]


@pytest.mark.quick
def test_short_work_stays_here():
    assert _check(2) == os.getpid()


def test_slow_work_goes_to_processes():
    assert _check(2, slow=True) != os.getpid()


def test_warnings_stay_with_their_tasks_on_threads():
    with ThreadPoolExecutor(3) as pool:
        _check(pool)


def test_an_interruption_ends_the_processes_quietly(capfd):
    def wait(_, seconds):
        time.sleep(seconds)

    def interrupt(label, attempt):
        raise KeyboardInterrupt

    tasks = {str(index): 600 if index else 0 for index in range(20)}
    with pytest.raises(KeyboardInterrupt):
        attempt_each(wait, None, tasks, 2, slow=True, keep=interrupt)
    assert "Traceback" not in capfd.readouterr().err
    assert not multiprocessing.active_children()


def test_a_worker_that_dies_is_one_clear_error():
    with pytest.raises(PeerfieldError, match="worker process died"):
        attempt_each(lambda _, code: os._exit(code), None, {"a": 1, "b": 1}, 2, slow=True)
