"""What the two error-correction models share."""

from abc import abstractmethod
from collections.abc import Collection, Mapping
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from tvecm_bayes.arrays import Floats, Seed
from tvecm_bayes.core.arguments import whole_number
from tvecm_bayes.core.fit import Fit, generator
from tvecm_bayes.correction.predictive import prior_tree
from tvecm_bayes.correction.transition import Transition
from tvecm_bayes.engines.engine import Run
from tvecm_bayes.engines.model import SampledModel


class CorrectionModel[F: Fit[Any]](SampledModel[F]):
    """A model that says how prices move from one period to the next."""

    _REPORTED: ClassVar[Collection[str]]

    def prior_predictive(self, draws: int = 500, *, random_seed: Seed = None) -> xr.DataTree:
        """Simulate prices under the prior, from the first prices of each stretch.

        Parameters
        ----------
        draws : int
        random_seed : int or numpy.random.Generator, optional

        Returns
        -------
        xarray.DataTree
            The groups ``prior``, ``observed_data`` and ``prior_predictive``. The last has whole
            paths of ``price`` in the user's units, and ``price_change`` one period ahead of the
            observed past. The prior allows explosive paths, which may overflow.

        Examples
        --------
        >>> tree = tb.TVECM(oil, log=True).prior_predictive(20, random_seed=1)
        >>> tree["prior_predictive"]["price"].shape
        (1, 20, 393, 2)
        """
        import pymc as pm

        if self._priors.named.get("regularization") == "paper":
            raise ValueError(
                "The paper's prior on the coefficients is flat, so nothing can be drawn from it. "
                "Leave out regularization='paper'."
            )
        count, rng, graph = whole_number("draws", draws, 1), generator(random_seed), self.build()
        names = [name for name in self._reported(graph) if name != "missing_price"]
        # Interpreted: compiling would take longer than a few hundred draws.
        drawn = pm.draw([graph[k] for k in names], count, random_seed=rng, mode="FAST_COMPILE")
        values = {name: v if count > 1 else v[None] for name, v in zip(names, drawn, strict=True)}
        prior = self._labelled({name: v[None] for name, v in values.items()})
        return prior_tree(self._design, prior, self._transition(values), rng)

    def _graph(self) -> Any:
        return self.build()

    def _from_graph(self, posterior: xr.Dataset, rng: np.random.Generator) -> Run:
        return Run({name: posterior[name].to_numpy() for name in self._reported(self._graph())})

    def _reported(self, graph: Any) -> list[str]:
        return [name for name in self._REPORTED if name in graph.named_vars]

    @abstractmethod
    def _transition(self, values: Mapping[str, Floats]) -> Transition:
        """Take reported variables by (draw, ...)."""
