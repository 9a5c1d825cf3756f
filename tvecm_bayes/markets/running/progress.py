"""How far a run has come: a bar on a screen, and a line now and then in a log."""

import time
from contextlib import ExitStack
from typing import Any

from tvecm_bayes.core.progress import Activity

_QUIET_SECONDS = 0.5  # shorter work shows no bar
_SECONDS_BETWEEN_LINES = 30.0


class Progress:
    def __init__(self, done: int, total: int, *, is_shown: bool) -> None:
        from rich.console import Console

        self._done, self._total, self._is_shown = done, total, is_shown
        self._console, self._last = Console(stderr=True), time.monotonic()
        self._bar: Any = None
        # The first fit may compile, and the bar has nothing to show until it ends.
        self._opening = ExitStack()
        self._opening.enter_context(Activity(is_shown, "Making the first fit"))

    def advance(self, rows: int, *, failed: int) -> None:
        self._opening.close()
        self._done += rows
        on_screen = self._console.is_terminal or self._console.is_jupyter
        wait = _QUIET_SECONDS if on_screen else _SECONDS_BETWEEN_LINES
        if not self._is_shown or time.monotonic() - self._last < wait:
            return
        note = f"{failed:,} without a fit"
        if on_screen:
            self._bar = self._bar or self._new_bar()
            self._bar.update(self._bar.task_ids[0], completed=self._done, description=note)
        else:
            self._console.print(f"Pairs: {self._done:,} of {self._total:,} done, {note}")
            self._last = time.monotonic()

    def close(self) -> None:
        self._opening.close()
        if self._bar is not None:
            self._bar.stop()

    def _new_bar(self) -> Any:
        from rich import progress

        columns = (
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TimeRemainingColumn(),
        )
        bar = progress.Progress(
            "Pairs", *columns, "{task.description}", console=self._console, transient=True
        )
        bar.add_task("", total=self._total, completed=self._done)
        bar.start()
        return bar
