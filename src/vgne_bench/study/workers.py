"""Where tasks run: here, on local cores, on a Dask cluster, or on the caller's executor."""

import contextlib
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor, as_completed
from functools import partial
from multiprocessing import resource_tracker
from typing import TYPE_CHECKING, TypeAlias

from ..base.errors import InputError, describe
from ..base.extras import require_extra
from .store import StoredRun, empty_run
from .task import Task, perform

if TYPE_CHECKING:
    from distributed import Client

Finished: TypeAlias = Generator[tuple[Task, list[StoredRun]], None, None]
Runner: TypeAlias = Callable[[Sequence[Task]], Finished]
CONNECT_SECONDS = 5
WATCH_SECONDS = 0.5  # between a local worker's looks at its parent
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


@contextlib.contextmanager
def runner(jobs: int, scheduler: str | None, executor: Executor | None) -> Iterator[Runner]:
    if executor is not None:
        yield partial(_on_executor, executor)
    elif scheduler is not None:
        with _client(scheduler) as client:
            yield partial(_on_cluster, client, scheduler)
    elif jobs > 1:
        yield partial(_on_local_cores, jobs)
    else:
        yield lambda tasks: ((task, perform(task)) for task in tasks)


def _on_executor(executor: Executor, tasks: Sequence[Task], on_loss: Callable[[], None] = lambda: None) -> Finished:
    futures: dict[Future[list[StoredRun]], Task] = {}
    try:
        for task in tasks:
            futures[executor.submit(perform, task)] = task
        for future in as_completed(futures):
            try:
                runs = future.result()
            except Exception as error:
                on_loss()
                runs = _lost(futures[future], error)
            yield futures[future], runs
    finally:
        for future in futures:
            future.cancel()


def _lost(task: Task, error: BaseException) -> list[StoredRun]:
    reason = f"the run was lost on its worker ({describe(error)}); run again to retry it"
    return [empty_run(reason)] * len(task.seeds)


def _on_local_cores(jobs: int, tasks: Sequence[Task]) -> Finished:
    """A run that kills its process breaks the whole pool. The suspects then run alone, and the rest go on."""
    left = {id(task): task for task in tasks}
    while left:
        for task, runs in _in_a_pool(jobs, list(left.values())):
            yield left.pop(id(task)), runs
        # Tasks start in order, so the culprit is among the first that are left.
        for key in list(left)[:jobs]:
            suspect = left.pop(key)
            survived = list(_in_a_pool(1, [suspect]))
            if survived:
                yield from survived
            else:
                yield suspect, [empty_run("the run killed its worker process")] * len(suspect.seeds)


def _in_a_pool(jobs: int, tasks: Sequence[Task]) -> Finished:
    """The tasks that a broken pool did not finish are left out."""
    from loky import ProcessPoolExecutor  # unlike the standard pool, it does not rerun the caller's script

    pool = ProcessPoolExecutor(min(jobs, len(tasks)), initializer=_follow, initargs=(os.getpid(),), env=ONE_THREAD)
    try:
        with ThreadPoolExecutor(1) as starter:  # Ctrl-C reaches the main thread only, so it cuts no start-up in half
            futures = starter.submit(_start, pool, tasks).result()
        for future in as_completed(futures):
            task = futures[future]
            error = future.exception()
            if error is None:
                yield task, future.result()
            elif not isinstance(error, BrokenExecutor):
                yield task, _lost(task, error)
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise
    pool.shutdown()


def _start(pool: Executor, tasks: Sequence[Task]) -> dict[Future[list[StoredRun]], Task]:
    """A terminal sends Ctrl-C to the workers too. They inherit this thread's deafness, and their parent ends them."""
    if hasattr(signal, "pthread_sigmask"):
        resource_tracker.ensure_running()  # starting it later would lift the block
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    futures = {}
    with contextlib.suppress(BrokenExecutor):
        for task in tasks:
            futures[pool.submit(perform, task)] = task
    return futures


def _follow(parent: int) -> None:
    """In a worker: end when the parent is gone, even in mid-run."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(WATCH_SECONDS)
        os._exit(1)

    if os.name == "posix":  # elsewhere an orphan keeps its parent's id
        threading.Thread(target=watch, daemon=True).start()


def _on_cluster(client: "Client", address: str, tasks: Sequence[Task]) -> Finished:
    def check_scheduler() -> None:
        if client.status != "running":
            raise InputError(f"the Dask scheduler at {address} stopped answering; start it and repeat the command")

    try:
        yield from _on_executor(client.get_executor(pure=False), tasks, check_scheduler)
    except Exception:
        check_scheduler()
        raise


def _client(address: str) -> "Client":
    require_extra("distributed", "cluster", "a scheduler")
    from distributed import Client

    if not isinstance(address, str) or not address.strip():
        raise InputError(f"scheduler must be an address such as tcp://HOST:8786; got {address!r}")
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except Exception as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({error}); check the address, or start one with `dask scheduler`"
        ) from None
    if not client.nthreads():
        print(f"The scheduler has no workers yet; waiting. Start one with `dask worker {address}`.", file=sys.stderr)
    return client
