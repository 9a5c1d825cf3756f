"""Collect outcomes as they come, in columns."""

from collections.abc import Iterable, Iterator
from contextlib import closing
from typing import Any

import numpy as np
import pandas as pd

from tvecm_bayes.arrays import Floats
from tvecm_bayes.core.progress import Activity
from tvecm_bayes.markets.plan import Plan
from tvecm_bayes.markets.recipe import BAYESIAN
from tvecm_bayes.markets.running import executors
from tvecm_bayes.markets.running.checkpoint import Checkpoint
from tvecm_bayes.markets.running.job import NOTES, Outcome
from tvecm_bayes.markets.running.summaries import MEASURES, STATISTICS, stem

_ENOUGH_TO_BLAME = 20
_UNFINISHED = "The run stopped before this pair was fitted. Resume it with checkpoint=."


class OptionError(ValueError):
    """The options, and not the data, kept every pair from being fitted."""


class Ledger:
    """The rows so far. A row costs a few hundred bytes, whatever the number of draws."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self._seen, self._final = np.zeros((2, len(plan)), dtype=bool)
        self._values: dict[str, Floats] = {}
        self._notes: dict[str, dict[int, str]] = {name: {} for name in NOTES}

    def add(self, outcomes: Iterable[Outcome]) -> None:
        for outcome in outcomes:
            self._seen[outcome.row], self._final[outcome.row] = True, outcome.is_final
            for name, value in outcome.values.items():
                if name not in self._values:
                    self._values[name] = np.full(len(self.plan), np.nan)
                self._values[name][outcome.row] = value
            for name, text in outcome.notes.items():
                self._notes[name][outcome.row] = text

    def complete(
        self, executor: Any, cores: int | None, checkpoint: Checkpoint | None, progressbar: bool
    ) -> None:
        """Fit the rows that are left."""
        wanted, blamed = ~self._seen, []
        running = executors.run(self.plan.jobs(wanted), int(wanted.sum()), executor, cores)
        # The first fit may compile, and a bar has nothing to show until it ends.
        with closing(running), Activity(progressbar, "Making the first fit") as progress:
            progress.done = int(self._seen.sum())
            for outcomes in running:
                if checkpoint is not None:
                    checkpoint.add(outcomes)
                self.add(outcomes)
                self._advance(progress, len(outcomes))
                blamed += [each.notes["error"] for each in outcomes if each.blames_options]
                if len(blamed) >= _ENOUGH_TO_BLAME and not self._values:
                    break
        if blamed and not self._values:
            raise OptionError(blamed[0])

    def _advance(self, progress: Activity, rows: int) -> None:
        done, total, failed = progress.done + rows, len(self.plan), len(self._notes["error"])
        progress.name, progress.done, progress.total = "Pairs", done, total
        progress.note = f"{done:,} of {total:,} done, {failed:,} without a fit"
        progress.report()

    def outcomes(self) -> Iterator[Outcome]:
        for row in np.flatnonzero(self._final).tolist():
            notes = {name: texts[row] for name, texts in self._notes.items() if row in texts}
            values = {} if "error" in notes else {k: v[row] for k, v in self._values.items()}
            yield Outcome(row, values, notes)

    def table(self) -> pd.DataFrame:
        recipe, rows = self.plan.recipe, pd.RangeIndex(len(self.plan))
        values = {recipe.measure + suffix: np.full(len(rows), np.nan) for suffix in STATISTICS}
        values |= self._values
        notes = self._notes | {
            "error": self._notes["error"] | dict.fromkeys(rows[~self._seen], _UNFINISHED)
        }
        shown = {"error": True, "failed_checks": recipe.diagnose, "verdict": recipe.has_verdicts}
        texts = {
            name: pd.Series(notes[name], dtype="str").reindex(rows)
            for name in NOTES
            if shown.get(name, recipe.method == BAYESIAN)
        }
        described = self.plan.described()
        keys = ("first", "second", "window", "distance", "adjacent", "overlap")
        leading = {name: described.pop(name) for name in keys if name in described}
        if recipe.has_verdicts:
            leading["verdict"] = texts.pop("verdict")
        measured = {name: values[name] for name in sorted(values, key=_place)}
        return pd.DataFrame(leading | measured | described | texts)


def _place(column: str) -> tuple[Any, ...]:
    """Order the columns alike, whichever pair ended first."""
    name, label = stem(column), column.partition("[")[2].partition("]")[0]
    rank = MEASURES.index(name) if name in MEASURES else len(MEASURES)
    suffix = STATISTICS.index(column[-3:]) if column[-3:] in STATISTICS else 0
    return rank, name, label, suffix
