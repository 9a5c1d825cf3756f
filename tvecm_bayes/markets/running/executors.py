"""Run jobs here, on this machine's cores, or on the user's executor, and survive lost workers."""

import os
import threading
import time
import warnings
from collections.abc import Generator, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import suppress
from itertools import chain
from multiprocessing import Pipe
from queue import SimpleQueue
from typing import Any, Protocol

from tvecm_bayes.core.parallel import Workers

_WORTH_A_POOL = 6.0  # seconds of work left; starting a worker takes two or three
_FEWEST_AHEAD = 256  # jobs handed to an executor whose size may be unknown or may grow
_DIED = "The worker died each time it made this fit, perhaps for lack of memory."

type Outcomes = Generator[list[Any], None, Any]


class Job(Protocol):
    """Work that can be sent to a worker, and that gives an outcome for each of its fits."""

    def run(self, cores: int | None) -> list[Any]: ...

    def abandoned(self, reason: str) -> list[Any]: ...


def run_job(job: Job, cores: int | None = 1) -> list[Any]:
    return job.run(cores)


def check_executor(executor: Any, cores: int | None) -> None:
    if executor is None:
        Workers(cores)
    elif not isinstance(executor, Executor) and not hasattr(executor, "get_executor"):
        raise TypeError(
            "executor must be a concurrent.futures executor or a Dask Client, not "
            f"{executor!r}. For a scheduler's address, pass distributed.Client(address)."
        )
    elif cores is not None:
        raise ValueError("cores is for the default executor. Yours has its own number of workers.")


def run(jobs: Iterator[Job], rows: int, executor: Any, cores: int | None) -> Outcomes:
    """Yield each job's outcomes as it ends. Jobs are made only shortly before they are needed."""
    if executor is not None:
        ahead = max(_FEWEST_AHEAD, 4 * getattr(executor, "_max_workers", 0))
        if not isinstance(executor, Executor):
            ahead = max(ahead, 4 * sum(executor.nthreads().values()))
            executor = executor.get_executor(pure=False)
        lost = yield from _submitted(executor, jobs, ahead)
        if not lost:
            return
        warnings.warn(
            "A worker died and broke the executor, so the remaining fits are made on this "
            "machine's cores.",
            RuntimeWarning,
            stacklevel=4,
        )
        yield from _on_processes(chain(lost, jobs), Workers().cores)
        return
    cores = Workers(cores).cores
    # The first jobs run here: they time the work, and compile once what all workers will need.
    for number, job in enumerate(jobs):
        started = time.monotonic()
        outcomes = run_job(job, cores)
        rows, each = rows - len(outcomes), (time.monotonic() - started) / len(outcomes)
        yield outcomes
        if cores > 1 and number and rows > 1 and each * rows > _WORTH_A_POOL:
            yield from _on_processes(jobs, min(cores, rows))


def _on_processes(jobs: Iterator[Job], cores: int) -> Outcomes:
    """Start afresh after a death. A job caught in two runs alone, to see if it is the cause."""
    while lost := (yield from _on_new_pool(jobs, cores)):
        again = iter(lost)
        while suspects := (yield from _on_new_pool(again, cores)):
            for job in suspects:
                if (yield from _on_new_pool(iter([job]), 1)):
                    yield job.abandoned(_DIED)


def _on_new_pool(jobs: Iterator[Job], cores: int) -> Outcomes:
    # Unlike the standard pool, loky neither forks nor runs the user's script again in each worker.
    from joblib.externals.loky import ProcessPoolExecutor

    threads = dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"), "1")
    lifeline, held = Pipe(duplex=False)
    with lifeline, held:
        pool = ProcessPoolExecutor(cores, initializer=_end_with, initargs=(lifeline,), env=threads)
        try:
            return (yield from _submitted(pool, jobs, 2 * cores, cancel=False))
        finally:
            pool.shutdown(kill_workers=True)


def _end_with(lifeline: Any) -> None:
    """Make a worker exit once the run that holds the pipe's other end is gone.

    The parent's process number would not do: Windows goes on reporting that of a dead one.
    """

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _submitted(
    executor: Executor, jobs: Iterator[Job], ahead: int, cancel: bool = True
) -> Outcomes:
    """Stop early if the executor breaks, and return the jobs that it lost."""
    running: dict[Future[list[Any]], Job] = {}
    ended: SimpleQueue[Future[list[Any]]] = SimpleQueue()
    lost: list[Job] = []
    try:
        while True:
            # Results come first, so that none waits unsaved while more jobs are sent.
            while ended.empty() and not lost and len(running) < ahead and (job := next(jobs, None)):
                try:
                    future = executor.submit(run_job, job)
                except BrokenExecutor:
                    lost.append(job)
                else:
                    running[future] = job
                    future.add_done_callback(ended.put)
            if not running:
                return lost
            future = ended.get()
            job = running.pop(future)
            if future.cancelled():
                raise ConnectionError(
                    "The executor was shut down, or its scheduler was lost. With a checkpoint, the "
                    "same call carries on from here."
                )
            if isinstance(future.exception(), BrokenExecutor):
                lost.append(job)
            elif type(future.exception()).__name__ == "KilledWorker":  # Dask has tried several
                yield job.abandoned(_DIED)
            else:
                yield future.result()
    finally:
        for future in running if cancel else ():
            future.cancel()
