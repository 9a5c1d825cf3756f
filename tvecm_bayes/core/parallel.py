"""Threads for compiled work, and its progress bar."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import Any, Self

from tvecm_bayes.core.arguments import whole_number
from tvecm_bayes.core.progress import Activity


class Workers:
    """Runs tasks on several cores, in order, and shows how far they have come."""

    def __init__(self, cores: int | None = None, progressbar: bool = False) -> None:
        self.cores = _available_cores() if cores is None else whole_number("cores", cores, 1)
        self._activity = Activity(progressbar)

    def __enter__(self) -> Self:
        self._blas = one_blas_thread()
        self._pool = ThreadPoolExecutor(self.cores)
        self._activity.__enter__()
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)
        self._blas.restore_original_limits()
        self._activity.__exit__()

    def stage(self, name: str, tasks: int) -> None:
        """Start the bar afresh for a number of tasks."""
        self._activity.name, self._activity.total, self._activity.done = name, tasks, 0

    def map[T, R](self, function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
        """Yield results in order. Few tasks run ahead, so an interrupt takes effect at once."""
        running: deque[Future[R]] = deque()
        for item in items:
            running.append(self._pool.submit(function, item))
            if len(running) > 2 * self.cores:
                yield self._finish(running.popleft())
        while running:
            yield self._finish(running.popleft())

    def _finish[R](self, task: Future[R]) -> R:
        result = task.result()
        self._activity.done += 1
        return result


def one_blas_thread() -> Any:
    """Limit BLAS, as a context. On our small matrices its threads only spin, long after a call."""
    return _libraries().limit(limits=1, user_api="blas")


@cache
def _libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _available_cores() -> int:
    """Count the cores that this process may use, within a container's quota."""
    from joblib import cpu_count

    return int(cpu_count())
