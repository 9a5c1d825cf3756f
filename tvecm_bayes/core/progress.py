"""One line, in a terminal or a notebook, that says what the library is busy with.

A thread redraws it, so it moves even while the compiler or one long task holds up the caller.
It is erased afterwards, and nothing is written to a file or a pipe.
"""

import html
import multiprocessing
import os
import shutil
import sys
import threading
import time
from collections.abc import Callable
from functools import wraps
from typing import Any, Self, cast

_QUIET_SECONDS = 0.5  # shorter work shows nothing
_SECONDS_A_FRAME = 0.2
_BAR_WIDTH = 20
_COMPILING = "Compiling, which only the first run needs"


class Activity:
    """Work in progress, as a context. The line shows the latest one that has a name."""

    def __init__(self, is_shown: bool, name: str = "") -> None:
        self.is_shown, self.name, self.total, self.done = is_shown, name, 0, 0

    def __enter__(self) -> Self:
        _line.add(self)
        return self

    def __exit__(self, *_: object) -> None:
        _line.remove(self)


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
    if screen := _screen():
        screen.leave(text)


class _Terminal:
    def __init__(self) -> None:
        self._stream, self._width = sys.stderr, 0

    def draw(self, text: str) -> None:
        text = text[: shutil.get_terminal_size().columns - 1]  # a line that wraps is not erased
        self._stream.write("\r" + text.ljust(self._width) + ("" if text else "\r"))
        self._stream.flush()
        self._width = len(text)

    def leave(self, text: str) -> None:
        print(text, file=self._stream, flush=True)


class _Notebook:
    """An output that is updated in place, which needs no widgets."""

    def __init__(self) -> None:
        self._output: Any = None

    def draw(self, text: str) -> None:
        page = f'<pre style="margin: 0">{html.escape(text)}</pre>'
        data = {"text/plain": text, "text/html": page}
        if self._output is None:
            display = sys.modules["IPython.display"].display
            self._output = display(data, raw=True, display_id=True)
        else:
            self._output.update(data, raw=True)

    leave = draw


def _screen() -> _Terminal | _Notebook | None:
    if multiprocessing.parent_process() is not None:  # workers would write over each other
        return None
    shell = sys.modules["IPython"].get_ipython() if "IPython.display" in sys.modules else None
    if hasattr(shell, "kernel"):
        return _Notebook()
    return _Terminal() if sys.stderr is not None and sys.stderr.isatty() else None


class _Line:
    """The open activities of all threads, and the thread that draws them."""

    def __init__(self) -> None:
        self.activities: list[Activity] = []
        self._lock, self._text, self._started = threading.RLock(), "", 0.0
        self._screen: _Terminal | _Notebook | None = None

    def add(self, activity: Activity) -> None:
        with self._lock:
            self.activities.append(activity)
            if activity.is_shown and self._screen is None and (screen := _screen()):
                self._screen, self._started = screen, time.monotonic()
                threading.Thread(target=self._keep_drawing, args=[screen], daemon=True).start()

    def remove(self, activity: Activity) -> None:
        with self._lock:
            if activity in self.activities:
                self.activities.remove(activity)
            self._draw()  # at once, so that a warning that follows starts on a clean line
            if not any(each.is_shown for each in self.activities):
                self._screen = None

    def _keep_drawing(self, screen: _Terminal | _Notebook) -> None:
        while self._screen is screen:
            with self._lock:
                self._draw()
            time.sleep(_SECONDS_A_FRAME)

    def _draw(self) -> None:
        named = [each for each in self.activities if each.is_shown and each.name]
        seconds = time.monotonic() - self._started
        text = _described(named[-1], seconds) if named and seconds >= _QUIET_SECONDS else ""
        if self._screen is not None and text != self._text:
            self._screen.draw(text)
            self._text = text


def _described(activity: Activity, seconds: float) -> str:
    bar, done, total = "", activity.done, activity.total
    if total > 1:
        share = min(done / total, 1)
        bar = f" [{'#' * int(share * _BAR_WIDTH):<{_BAR_WIDTH}}] {share:4.0%}"
    return f"{activity.name}{bar}  {int(seconds) // 60}:{int(seconds) % 60:02}"


_line = _Line()
if hasattr(os, "register_at_fork"):  # a child would inherit the lock, but not its holder
    os.register_at_fork(after_in_child=lambda: vars(_line).update(vars(_Line())))
