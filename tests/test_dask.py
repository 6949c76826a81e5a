"""Sweeps on a real scheduler and real worker processes, all on loopback."""

import contextlib
import json
import socket
import subprocess
import sys
import time

import pytest

from vgne_bench import InputError, compare, load_study

from .test_compare import numbers, runs_needed

SCRIPT = """
import time
import vgne_bench
from neighbour_of_mine import SHIFT

game = vgne_bench.Game([1, 1], lambda u: u - SHIFT, lambda u, rng: u - SHIFT + rng.normal(size=2), lipschitz=1)

class Plain(vgne_bench.Method):
    def step(self, ops, state, k):
        return (ops.J(state[0] - ops.step * ops.V(state[0])),)

class Slow(Plain):
    def step(self, ops, state, k):
        if k == 0:  # once per run, since the race also takes a method through a thousand steps of the cut test
            time.sleep(0.15)
        return super().step(ops, state, k)
"""
SWEEP = {"seeds": 12, "iterations": 20, "engine": "numpy"}  # so that no process loads the compiler


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@contextlib.contextmanager
def started(folder, *arguments):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-m", *arguments], cwd=folder, **quiet) as process:
        try:
            yield process
        finally:
            process.kill()


def worker(folder, address):
    local = ("--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--local-directory", str(folder))
    return started(folder, "dask", "worker", address, "--nthreads", "1", "--no-nanny", "--no-dashboard", *local)


@contextlib.contextmanager
def scheduler(folder):
    file = folder / "scheduler.json"
    local = ("--host", "127.0.0.1", "--port", "0", "--dashboard-address", "127.0.0.1:0")
    with started(folder, "dask", "scheduler", "--no-dashboard", "--scheduler-file", str(file), *local) as process:
        wait_for(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        yield process, json.loads(file.read_text())["address"]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """Its folder is not the user's, so workers cannot import the user's files."""
    folder = tmp_path_factory.mktemp("cluster")
    with scheduler(folder) as (_, address), worker(folder, address):
        yield folder, address


@pytest.fixture(scope="module")
def own(tmp_path_factory):
    folder = tmp_path_factory.mktemp("user")
    (folder / "mine.py").write_text(SCRIPT)
    (folder / "neighbour_of_mine.py").write_text("SHIFT = 2")
    arguments = (f"{folder}/mine.py:game", f"{folder}/mine.py:Slow")
    return arguments, numbers(compare(*arguments, **SWEEP))


def test_a_cluster_gives_the_same_bits(cluster, own):
    (game, slow), _ = own
    arguments = (["cournot", game], ["risfbf", slow.removesuffix("Slow") + "Plain"])
    options = {"seeds": 2, "iterations": 10}
    assert numbers(compare(*arguments, **options, scheduler=cluster[1])) == numbers(compare(*arguments, **options))


def test_killing_a_worker_loses_nothing(cluster, own):
    from distributed import Client

    with worker(*cluster) as victim:
        with Client(cluster[1], set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        study = compare(*own[0], **SWEEP, scheduler=cluster[1], progress=lambda done, _: done == 4 and victim.kill())
        assert victim.wait(timeout=10) != 0
    assert numbers(study) == own[1]


def test_killing_the_client_loses_no_finished_run(cluster, own, tmp_path):
    (game, method), flags = (
        own[0],
        ("--seeds", "12", "--iterations", "20", "--engine", "numpy", "--scheduler", cluster[1]),
    )
    with started(tmp_path, "vgne_bench", "compare", game, "--methods", method, *flags):
        wait_for(lambda: len(list(tmp_path.glob("results/runs/*.json"))) >= 3)
    finished = {path: path.read_bytes() for path in tmp_path.glob("results/runs/*.json")}
    assert 3 <= len(finished) < 12
    assert runs_needed(game, method, **SWEEP, out=tmp_path / "results", scheduler=cluster[1]) == 12 - len(finished)
    assert all(path.read_bytes() == content for path, content in finished.items())
    assert numbers(load_study(tmp_path / "results")) == own[1]


def test_a_scheduler_without_the_package_is_named(tmp_path, monkeypatch):
    (tmp_path / "vgne_bench.py").write_text("raise ModuleNotFoundError(\"No module named 'vgne_bench'\")")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with (
        scheduler(tmp_path) as (_, address),
        pytest.raises(InputError, match=r"scheduler at .* cannot import vgne-bench"),
    ):
        compare("harker", **SWEEP, scheduler=address)


def test_an_unreachable_scheduler_is_a_clear_error(monkeypatch):
    monkeypatch.setattr("vgne_bench.study.workers.CONNECT_SECONDS", 1)
    with socket.socket() as reserved:  # ours, and not listening
        reserved.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="no Dask scheduler answers at"):
            compare("harker", scheduler=f"tcp://127.0.0.1:{reserved.getsockname()[1]}")


def test_a_scheduler_that_dies_is_named_and_no_worker_is_blamed(own, tmp_path, monkeypatch):
    monkeypatch.setattr("vgne_bench.study.workers.CONNECT_SECONDS", 3)
    with scheduler(tmp_path) as (process, address), worker(tmp_path, address):
        where = {"scheduler": address, "out": tmp_path / "r"}
        with pytest.raises(InputError, match=f"scheduler at {address} stopped answering"):
            compare(*own[0], **SWEEP, **where, progress=lambda done, _: done == 2 and process.kill())
    assert {run.status for run in load_study(tmp_path / "r").runs} == {"max_iterations", "missing"}
