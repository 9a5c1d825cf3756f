"""Threads for compiled work, and its progress bar."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import Any, Self

from tvecm_bayes.core.arguments import whole_number

_QUIET_SECONDS = 0.5  # shorter work shows no bar


class Workers:
    """Runs tasks on several cores, in order, and shows how far they have come."""

    def __init__(self, cores: int | None = None, progressbar: bool = False) -> None:
        self.cores = _available_cores() if cores is None else whole_number("cores", cores, 1)
        self._wants_bar = progressbar
        self._bar: Any = None
        self._stage, self._total, self._done = "", 0, 0

    def __enter__(self) -> Self:
        self._blas = one_blas_thread()
        self._pool = ThreadPoolExecutor(self.cores)
        self._started = time.monotonic()
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)
        self._blas.restore_original_limits()
        if self._bar is not None:
            self._bar.stop()

    def stage(self, name: str, tasks: int) -> None:
        """Start the bar afresh for a number of tasks."""
        self._stage, self._total, self._done = name, tasks, 0
        self._show()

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
        while self._wants_bar and self._bar is None and not task.done():
            time.sleep(0.002)
            self._show()
        result = task.result()
        self._done += 1
        self._show()
        return result

    def _show(self) -> None:
        if not self._wants_bar or time.monotonic() - self._started < _QUIET_SECONDS:
            return
        if self._bar is None:
            from rich.console import Console
            from rich.progress import Progress

            self._bar = Progress(console=Console(stderr=True), transient=True)
            self._task = self._bar.add_task(self._stage)
            self._bar.start()
        self._bar.update(
            self._task, description=self._stage, total=self._total, completed=self._done
        )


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
