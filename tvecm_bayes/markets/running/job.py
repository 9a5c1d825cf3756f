"""One piece of work, as a worker does it. Only summaries come back, never draws."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from tvecm_bayes.core.diagnostics import OK
from tvecm_bayes.core.parallel import Workers
from tvecm_bayes.errors import DataError, SamplingWarning, WeakEvidenceWarning
from tvecm_bayes.markets.recipe import BAYESIAN, Recipe
from tvecm_bayes.markets.running import least_squares, summaries

NOTES = ("verdict", "sampling_warning", "evidence_warning", "failed_checks", "error")
_WARNINGS = {SamplingWarning: "sampling_warning", WeakEvidenceWarning: "evidence_warning"}


@dataclass(frozen=True)
class Outcome:
    """One row of the table."""

    row: int
    values: dict[str, float] = field(default_factory=dict)
    notes: dict[str, str] = field(default_factory=dict)
    is_final: bool = True  # if not, it is kept out of the checkpoint and tried on the next run
    blames_options: bool = False


@dataclass(frozen=True, eq=False)
class Job:
    """Pairs by row, in one window. The first ``lead`` periods of the prices lie before it."""

    recipe: Recipe
    prices: pd.DataFrame
    lead: int
    window: Any
    pairs: dict[int, tuple[str, str]]

    def model(self, row: int) -> Any:
        return self.recipe.pair_model(self.prices[list(self.pairs[row])], self.lead)

    def fit(self, row: int, cores: int | None) -> Any:
        seed = self.recipe.seed(*self.pairs[row], self.window)
        return self.recipe.estimate(self.model(row), seed, cores)

    def run(self, cores: int | None) -> list[Outcome]:
        """Fit the pairs. Whatever goes wrong with one stays in its row."""
        self.recipe.kind  # noqa: B018 (loads the model's BLAS, so that it can be limited)
        with _LISTENER.listening():
            quick = least_squares.estimate(self) if least_squares.can_batch(self.recipe) else {}
            return [
                Outcome(row, quick[row]) if row in quick else _outcome(self, row, cores)
                for row in self.pairs
            ]

    def abandoned(self, reason: str) -> list[Outcome]:
        return [Outcome(row, notes={"error": reason}, is_final=False) for row in self.pairs]


def _outcome(job: Job, row: int, cores: int | None) -> Outcome:
    recipe, notes = job.recipe, _LISTENER.fresh_notes()
    try:
        fit = job.fit(row, cores)
        if recipe.has_verdicts:
            values = summaries.of_verdict(fit, recipe, job.pairs[row])
            notes["verdict"] = fit.verdict
        elif (recipe.model, recipe.method) == ("TradeCost", BAYESIAN):
            values = summaries.of_costs(fit, recipe, job.pairs[row])
        elif recipe.method == BAYESIAN:
            values = summaries.of_posterior(fit, recipe, job.pairs[row])
        else:
            values = summaries.of_estimate(fit, recipe, job.pairs[row])
        if recipe.diagnose and (failed := [c for c in fit.diagnose().checks if c.verdict != OK]):
            notes["failed_checks"] = ", ".join(check.name for check in failed)
        if recipe.method == BAYESIAN:
            fit._tree.children = {}  # a tree is a cycle, so its draws would wait for the collector
    except DataError as error:
        return Outcome(row, notes={"error": str(error)})
    except Exception as error:
        is_numerical = isinstance(error, np.linalg.LinAlgError)
        blames = isinstance(error, ValueError | TypeError) and not is_numerical
        reason = str(error) if blames else f"{type(error).__name__}: {error}"
        return Outcome(row, notes={"error": reason}, is_final=False, blames_options=blames)
    return Outcome(row, values, notes)


class _Listener:
    """Notes each thread's warnings, and keeps BLAS to one thread.

    Both settings belong to the process, so the first job to start sets them and the last to end
    restores them. ``warnings.catch_warnings`` alone would mix up the pairs of a thread pool.
    """

    def __init__(self) -> None:
        self._lock, self._local = threading.Lock(), threading.local()
        self._jobs, self._undo = 0, ExitStack()

    def fresh_notes(self) -> dict[str, str]:
        self._local.notes = {}
        return self._local.notes

    @contextmanager
    def listening(self) -> Iterator[None]:
        with self._lock:
            if not self._jobs:
                self._undo.enter_context(Workers(1))
                self._undo.enter_context(warnings.catch_warnings())
                self._usual, warnings.showwarning = warnings.showwarning, self._note
                for category in _WARNINGS:
                    warnings.simplefilter("always", category)
            self._jobs += 1
        try:
            yield
        finally:
            self._local.notes = None
            with self._lock:
                self._jobs -= 1
                if not self._jobs:
                    self._undo.close()

    def _note(self, message: Any, category: Any, *place: Any, **more: Any) -> None:
        notes = getattr(self._local, "notes", None)
        if notes is not None and category in _WARNINGS:
            notes[_WARNINGS[category]] = str(message)
        else:
            self._usual(message, category, *place, **more)


_LISTENER = _Listener()
