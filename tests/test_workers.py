"""Local workers leave nothing behind in the process that started them, however their work ends."""

import os
import threading
import time
from dataclasses import dataclass
from multiprocessing.connection import Connection

import numpy as np
import pytest

from vgne_bench.study.workers import runner

LARGER_THAN_A_PIPE = 200_000


@dataclass
class Nap:
    seconds: float
    data: np.ndarray
    by_value = True

    def perform(self):
        time.sleep(self.seconds)
        return {}


@dataclass
class Crash:
    by_value = True

    def perform(self):
        os._exit(1)


@pytest.fixture
def new_threads():
    before = set(threading.enumerate())
    return lambda: [thread.name for thread in set(threading.enumerate()) - before]


def test_no_thread_outlives_a_finished_race(new_threads, monkeypatch):
    """One that Python stopped at exit, in the middle of freeing a semaphore, would cause a warning about a leak."""
    close = Connection.close

    def close_late(connection):
        if threading.current_thread().daemon:
            time.sleep(0.5)  # as on a busy machine
        close(connection)

    monkeypatch.setattr(Connection, "close", close_late)
    with runner(2, None, None) as run:
        assert [result for _, result in run([Nap(0, np.ones(1))])] == [{}]
    assert new_threads() == []


def test_no_thread_keeps_the_large_tasks_of_an_abandoned_race(new_threads):
    data = np.ones(LARGER_THAN_A_PIPE)
    with runner(2, None, None) as run:
        finished = run([Nap(seconds, data) for seconds in (0, 600, 600, 600, 600)])
        next(finished)
        finished.close()
    assert new_threads() == []


def test_no_thread_keeps_the_large_tasks_of_a_broken_pool(new_threads):
    data = np.ones(LARGER_THAN_A_PIPE)
    with runner(2, None, None) as run:
        results = [result for _, result in run([Crash(), Crash(), Nap(0, data), Nap(0, data)])]
    assert [result.get("reason") for result in results] == ["the run killed its worker process"] * 2 + [None] * 2
    assert new_threads() == []
