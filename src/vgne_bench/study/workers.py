"""Where tasks run: here, on local cores, on a Dask cluster, or on the caller's executor."""

import contextlib
import os
import pkgutil
import signal
import sys
import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor, as_completed
from functools import partial
from multiprocessing import resource_tracker
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

from ..base.errors import InputError, describe
from ..base.extras import require_extra
from ..base.provenance import differences, provenance
from .parcel import Parcel
from .store import StoredRun, empty_run

if TYPE_CHECKING:
    from distributed import Client


class Task(Protocol):
    """A run, or any other work. If it is lost, its result is an `empty_run` with the reason."""

    @property
    def by_value(self) -> bool: ...

    def perform(self) -> dict[str, Any]: ...


Finished: TypeAlias = Generator[tuple[Any, dict[str, Any]], None, None]  # each task, with its result
Runner: TypeAlias = Callable[[Sequence[Task]], Finished]
CONNECT_SECONDS = 5
FEEDER_SECONDS = 5  # the wait has a limit, since a process that a user's code forked may still hold the pipe open
WATCH_SECONDS = 0.5  # between a local worker's looks at its parent
# The last is for Accelerate on macOS, which threadpoolctl cannot reach.
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


@contextlib.contextmanager
def runner(jobs: int, scheduler: str | None, executor: Executor | None) -> Iterator[Runner]:
    if executor is not None:
        yield partial(_on_executor, executor)
    elif scheduler is not None:
        with _client(scheduler) as client:
            _check_scheduler(client, scheduler)
            yield partial(_on_cluster, client, scheduler)
    elif jobs > 1:
        with contextlib.closing(_Pool(jobs)) as pool:
            yield partial(_on_local_cores, pool)
    else:
        yield lambda tasks: ((task, task.perform()) for task in tasks)


def _on_executor(executor: Executor, tasks: Sequence[Task], on_loss: Callable[[], None] = lambda: None) -> Finished:
    futures: dict[Future[StoredRun], Task] = {}
    try:
        for task in tasks:
            futures[_submit(executor, task)] = task
        for future in as_completed(futures):
            try:
                run = future.result()
            except Exception as error:
                on_loss()
                run = _lost(error)
            yield futures[future], run
    finally:
        for future in futures:
            future.cancel()


def _submit(executor: Executor, task: Task) -> Future[StoredRun]:
    return executor.submit(_perform_sent, Parcel(task, task.by_value), provenance())


def _perform_sent(parcel: Parcel, callers: dict[str, str]) -> StoredRun:
    """Code can travel only between like versions of Python and of this package. Other libraries may differ."""
    differing = differences(provenance(), callers)
    if "python" in differing and len({tuple(version.split(".")[:2]) for version in differing["python"]}) == 1:
        del differing["python"]
    for name in ("python", "vgne-bench", "solver_digest"):
        if name in differing:
            what = "vgne-bench with the source digest" if name == "solver_digest" else name
            there, here = differing[name]
            return empty_run(f"the worker has {what} {there}, and this process {here}; install the same everywhere")
    try:
        task = parcel.open()
    except Exception as error:
        return empty_run(f"the worker cannot load your game or method ({describe(error)}); install what they use there")
    return task.perform()


def _lost(error: BaseException) -> StoredRun:
    if isinstance(error, ImportError):
        return empty_run(f"the worker cannot import vgne-bench ({error}); install the same release everywhere")
    return empty_run(f"the run was lost on its worker ({describe(error)}); run again to retry it")


def _on_local_cores(pool: "_Pool", tasks: Sequence[Task]) -> Finished:
    """A run that kills its process breaks the whole pool. The suspects then run alone, and the rest go on."""
    left = {id(task): task for task in tasks}
    while left:
        with contextlib.closing(pool.run(list(left.values()))) as finished:
            for task, run in finished:
                yield left.pop(id(task)), run
        # Tasks start in order, so the culprit is among the first that are left.
        for key in list(left)[: pool.jobs]:
            suspect = left.pop(key)
            survived = list(pool.run([suspect]))
            if survived:
                yield from survived
            else:
                yield suspect, empty_run("the run killed its worker process")


class _Pool:
    """Local processes. They start when first needed, and serve every stage of a race."""

    def __init__(self, jobs: int) -> None:
        self.jobs = jobs
        self._executor: Any = None
        self._size = 0

    def run(self, tasks: Sequence[Task]) -> Finished:
        """The tasks that a broken pool did not finish are left out."""
        from loky import ProcessPoolExecutor  # unlike the standard pool, it does not rerun the caller's script

        size = min(self.jobs, len(tasks))
        if size > self._size:
            self.close()
            self._executor = ProcessPoolExecutor(size, initializer=_follow, initargs=(os.getpid(),), env=ONE_THREAD)
            self._size = size
        left = len(tasks)
        try:
            futures = _uninterrupted(_start, self._executor, tasks)
            for future in as_completed(futures):
                error = future.exception()
                if not isinstance(error, BrokenExecutor):
                    left -= 1
                    yield futures[future], future.result() if error is None else _lost(error)
        finally:
            if left:
                self.close(kill_workers=True)

    def close(self, kill_workers: bool = False) -> None:
        executor = self._executor
        self._executor = None
        self._size = 0
        if executor is not None:
            _uninterrupted(_shut_down, executor, kill_workers)


def _uninterrupted(work: Callable[..., Any], *arguments: Any) -> Any:
    """Ctrl-C reaches the main thread only, so work on another thread is finished before it is raised."""
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(work, *arguments).result()


def _shut_down(pool: Any, kill_workers: bool) -> None:
    """Also end the thread that feeds tasks to the workers, which loky leaves running and offers no public way to join.

    Left alone, it may be cut short at exit while it frees a semaphore, and loky then warns of a leak. Or it waits for
    ever, with the tasks in memory, to send one to workers that are dead.
    """
    queue: Any = getattr(pool, "_call_queue", None)
    pool.shutdown(kill_workers=kill_workers)
    feeder = getattr(queue, "_thread", None)
    if feeder is not None:
        queue._reader.close()  # a send with no reader left fails, and so ends the thread
        feeder.join(FEEDER_SECONDS)


def _start(pool: Executor, tasks: Sequence[Task]) -> dict[Future[StoredRun], Task]:
    """The workers, and the thread that feeds them, inherit this thread's deafness to two signals.

    A terminal sends Ctrl-C to the workers too, but their parent ends them. And `_shut_down` breaks the feeder's pipe.
    """
    if hasattr(signal, "pthread_sigmask"):
        resource_tracker.ensure_running()  # starting it later would lift the block
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT, signal.SIGPIPE])
    futures = {}
    with contextlib.suppress(BrokenExecutor):
        for task in tasks:
            futures[_submit(pool, task)] = task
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


def _check_scheduler(client: "Client", address: str) -> None:
    """It runs no task, but it unpickles them all. Without this package, each would seem lost on its worker."""
    try:
        client.run_on_scheduler(pkgutil.resolve_name, "vgne_bench.study.parcel:Parcel.__name__")
    except ImportError as error:
        raise InputError(
            f"the Dask scheduler at {address} cannot import vgne-bench ({error}). It needs the same release as the"
            " workers, since it reads their tasks; install that there, and start it again"
        ) from None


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
