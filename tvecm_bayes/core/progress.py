"""One line, in a terminal or a notebook, that says what the library is busy with.

A thread redraws it, so it moves even while the compiler or one long task holds up the caller.
It is erased afterwards. A file or a pipe gets only what ``Activity.report`` and ``Logged`` write.
"""

import multiprocessing
import os
import sys
import threading
import time
from collections.abc import Callable
from functools import wraps
from typing import Any, Self, cast

_QUIET_SECONDS = 0.5  # shorter work shows nothing
_SECONDS_A_FRAME = 0.2
_SECONDS_BETWEEN_LINES = 30.0  # of a log
_COMPILING = "Compiling, which only the first run needs"


class Activity:
    """Work in progress, as a context. The line shows the latest one that has a name."""

    def __init__(self, is_shown: bool, name: str = "") -> None:
        self.is_shown, self.name, self.total, self.done = is_shown, name, 0, 0
        self.note, self._reported = "", time.monotonic()

    def __enter__(self) -> Self:
        _line.add(self)
        return self

    def __exit__(self, *_: object) -> None:
        _line.remove(self)

    def report(self) -> None:
        """For work that may take hours: where there is no screen, write a line now and then."""
        if self.is_shown and time.monotonic() - self._reported >= _SECONDS_BETWEEN_LINES:
            self._reported = time.monotonic()
            if _line.screen is None:
                _console().out(f"{self.name}: {self.note}")
            _line.draw()


class Logged:
    """A context in which a file or a pipe is told now and then what a screen would show."""

    def __init__(self, total: int, noun: str) -> None:
        self.total, self.noun, self.done = total, noun, 0
        self._ended = threading.Event()

    def __enter__(self) -> None:
        if not _has_screen():
            threading.Thread(target=self._keep_writing, daemon=True).start()

    def __exit__(self, *_: object) -> None:
        self._ended.set()

    def _keep_writing(self) -> None:
        started = time.monotonic()
        while not self._ended.wait(_SECONDS_BETWEEN_LINES):
            parts = [f"{self.done} of {self.total} {self.noun} done"] * (self.total > 1)
            if now := _line.latest():
                parts.append(now.name + (f" {_share(now).strip()}" if now.total > 1 else ""))
            _console().out(_clock(time.monotonic() - started), "; ".join(parts) or "Working")


def compiling() -> Activity:
    """Announce the compiler, unless it works for calls that all have ``progressbar=False``."""
    callers = list(_line.activities)
    return Activity(not callers or any(each.is_shown for each in callers), _COMPILING)


def obeys_progressbar[F: Callable[..., Any]](function: F) -> F:
    """Make a function's keyword ``progressbar`` hold for all that is compiled during a call."""

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        with Activity(keywords.get("progressbar", True)):
            return function(*arguments, **keywords)

    return cast(F, call)


def announce(text: str) -> None:
    """Leave a line on the screen, before work that draws progress of its own."""
    if _has_screen():
        _console().out(text)


def _console() -> Any:
    from rich.console import Console

    return Console(stderr=True, force_jupyter=_is_notebook(), highlight=False, markup=False)


def _is_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython.display" in sys.modules else None
    return hasattr(shell, "kernel")


def _has_screen() -> bool:
    is_worker = multiprocessing.parent_process() is not None  # they would write over each other
    return not is_worker and (_is_notebook() or _console().is_interactive)


class _Screen:
    """Rich's live display in a terminal. In a notebook that needs widgets, so IPython's is used."""

    def __init__(self) -> None:
        from rich.live import Live

        self._live = Live(
            console=_console(),
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        self._started = time.monotonic()
        self.shown: Activity | None = None
        self._output: Any = None

    def draw(self, activity: Activity | None) -> None:
        seconds = time.monotonic() - self._started
        if seconds < _QUIET_SECONDS or not (activity or self.shown):
            return
        self.shown = activity
        if self._live.console.is_jupyter:
            self._display(_row(activity, seconds)._repr_mimebundle_([], []) if activity else {})
        elif activity:
            self._live.start()
            self._live.update(_row(activity, seconds), refresh=True)
        else:
            self._live.stop()

    def _display(self, data: dict[str, str]) -> None:
        data = {"text/plain": "", "text/html": '<pre style="margin: 0"></pre>'} | data
        if self._output is None:
            self._output = sys.modules["IPython.display"].display(data, raw=True, display_id=True)
        else:
            self._output.update(data, raw=True)


def _row(activity: Activity, seconds: float) -> Any:
    from rich.progress_bar import ProgressBar
    from rich.table import Column, Table

    cells: list[Any] = [activity.name]
    if (total := activity.total) > 1:
        cells += [ProgressBar(total, activity.done, 20), _share(activity)]
    cells += [_clock(seconds), activity.note]
    row = Table.grid(*(Column(no_wrap=True) for _ in cells), padding=(0, 1))
    row.add_row(*cells)
    return row


def _share(activity: Activity) -> str:
    return f"{min(activity.done / max(activity.total, 1), 1):4.0%}"


def _clock(seconds: float) -> str:
    return f"{int(seconds) // 60}:{int(seconds) % 60:02}"


class _Line:
    """The open activities of all threads, and the thread that draws them."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.activities: list[Activity] = []
        self.screen: _Screen | None = None
        self._lock = threading.RLock()

    def add(self, activity: Activity) -> None:
        with self._lock:
            self.activities.append(activity)
            if activity.is_shown and self.screen is None and _has_screen():
                self.screen = _Screen()
                threading.Thread(target=self._keep_drawing, args=[self.screen], daemon=True).start()

    def remove(self, activity: Activity) -> None:
        with self._lock:
            if activity in self.activities:
                self.activities.remove(activity)
            if self.screen and self.screen.shown is activity:
                self.draw()  # at once, so that a warning that follows starts on a clean line
            if not any(each.is_shown for each in self.activities):
                self.screen = None

    def _keep_drawing(self, screen: _Screen) -> None:
        while self.screen is screen:
            self.draw()
            time.sleep(_SECONDS_A_FRAME)

    def latest(self) -> Activity | None:
        with self._lock:
            return next(
                (each for each in self.activities[::-1] if each.is_shown and each.name), None
            )

    def draw(self) -> None:
        with self._lock:
            if self.screen is not None:
                self.screen.draw(self.latest())


_line = _Line()
if hasattr(os, "register_at_fork"):  # a child would inherit the lock, but not its holder
    os.register_at_fork(after_in_child=_line.reset)
