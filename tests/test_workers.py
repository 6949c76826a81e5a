"""Local workers leave nothing behind in the process that started them, however their work ends."""

import os
import queue
import signal
import subprocess
import sys
import threading
import time
from dataclasses import dataclass
from multiprocessing.connection import Connection

import loky
import numpy as np
import pytest

from vgne_bench.study.workers import runner

from .conftest import ROOT

LARGE = np.ones(200_000)  # 1.6 MB, more than a pipe holds, so sending it waits for a reader
FOR_EVER = 600  # seconds, which no test waits for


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


def abandon_a_race():
    """The first task ends, two keep both workers busy, and the rest are stuck on their way to them."""
    with runner(2, None, None) as run:
        finished = run([Nap(seconds, LARGE) for seconds in [0] + [FOR_EVER] * 4])
        next(finished)
        finished.close()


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
    abandon_a_race()
    assert new_threads() == []


def test_no_thread_keeps_the_large_tasks_of_a_broken_pool(new_threads):
    with runner(2, None, None) as run:
        results = [result for _, result in run([Crash(), Crash(), Nap(0, LARGE), Nap(0, LARGE)])]
    assert [result.get("reason") for result in results] == ["the run killed its worker process"] * 2 + [None] * 2
    assert new_threads() == []


@pytest.mark.skipif(os.name != "posix", reason="needs SIGPIPE")
def test_a_script_that_heeds_sigpipe_survives_an_abandoned_race():
    script = """
import signal
from tests.test_workers import abandon_a_race

signal.signal(signal.SIGPIPE, signal.SIG_DFL)
abandon_a_race()
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.skipif(os.name != "posix", reason="needs signals to a thread")
def test_ctrl_c_does_not_cut_the_shutdown_short(monkeypatch):
    shutdown = loky.ProcessPoolExecutor.shutdown
    completed = queue.Queue()

    def interrupted(pool, kill_workers):
        monkeypatch.undo()
        try:
            time.sleep(0.2)  # let the caller begin to wait
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            time.sleep(0.2)  # on the main thread, the interrupt would be raised here
            completed.put(kill_workers)
        finally:
            shutdown(pool, kill_workers=True)  # so that a failure of this test leaves no worker asleep

    monkeypatch.setattr(loky.ProcessPoolExecutor, "shutdown", interrupted)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs ignore it
    try:
        with pytest.raises(KeyboardInterrupt):
            abandon_a_race()
    finally:
        signal.signal(signal.SIGINT, handler)
    assert completed.get(timeout=60) is True
