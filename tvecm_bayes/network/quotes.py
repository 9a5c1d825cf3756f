"""The shared quotes part, for markets that are too many to name and may have no prices."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from tvecm_bayes.arrays import Floats
from tvecm_bayes.core.words import counted, number, percent
from tvecm_bayes.parts.part import Sample, Values
from tvecm_bayes.parts.parts import Parts
from tvecm_bayes.parts.quotes import NOISE, Quotes


class NetworkQuotes(Quotes):
    def findings(self, draws: Values) -> Iterator[str]:
        if not self.faults:
            return
        stale, spikes = self.chances(draws).T
        total, text = self.is_quoted.sum(), []
        if "stale" in self.faults:
            text.append(f"About {percent(stale.sum() / total)} only repeat the last one.")
        if "rounded" in self.faults:
            markets = counted(int(self.screen.is_rounded(self._asked).sum()), "market")
            text.append(f"They are coarsely rounded in {markets}.")
        if "spikes" in self.faults:
            count = counted((spikes > 0.5).sum(), "quote")
            text.append(f"Spikes, which the next quote does not inherit, account for {count}.")
        if "noisy" in self.faults:
            size = number(float(np.median(draws[NOISE])))
            text.append(f"In a typical market each has an error of standard deviation {size}.")
        yield (
            f"The model allows for faulty quotes. {' '.join(text)} See fit.true_prices() and "
            "fit.suspect_quotes(), or take every quote at its word with quotes='exact'."
        )


class NetworkParts(Parts):
    def __init__(self, sample: Sample, options: Mapping[str, Any], bridged: Floats) -> None:
        super().__init__(sample, options)
        self._bridged = bridged

    @cached_property
    def quotes(self) -> Quotes:
        found = NetworkQuotes.of(self.sample, self.options) or NetworkQuotes.exact(self.sample)
        # A market's own quotes say little of a long hole, and nothing if it has none.
        found.start = np.where(np.isnan(self.sample.values), self._bridged, found.start)
        return found
