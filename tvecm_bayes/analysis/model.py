"""What the two error-correction models share."""

from abc import abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from tvecm_bayes.analysis.periods import Periods
from tvecm_bayes.analysis.transition import NODES, Transition
from tvecm_bayes.arrays import Floats, Seed
from tvecm_bayes.core.arguments import whole_number
from tvecm_bayes.core.fit import Fit, as_variable, generator, labelled
from tvecm_bayes.core.model import outside_open_model
from tvecm_bayes.core.priors import draw_variables
from tvecm_bayes.engines.engine import Run
from tvecm_bayes.engines.model import SampledModel
from tvecm_bayes.parts import parts
from tvecm_bayes.parts.quotes import IN_GRAPH, LATENT


class CorrectionModel[F: Fit[Any]](SampledModel[F]):
    """A model that says how prices move from one period to the next."""

    _REPORTED: ClassVar[Collection[str]]  # the variables of the mean and the shocks
    _UNKEPT = tuple(NODES)
    _EARLIER_DEFAULTS = MappingProxyType(
        {"quotes": "exact", "volatility": "constant", "equilibrium": "constant"}
    )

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
        if self._priors.named.get("regularization") == "paper":
            raise ValueError(
                "The paper's prior on the coefficients is flat, so nothing can be drawn from it. "
                "Leave out regularization='paper'."
            )
        count, rng = whole_number("draws", draws, 1), generator(random_seed)
        graph = outside_open_model(self._with(self._priors).build)
        reported = [name for name in self._reported(graph) if name not in LATENT]
        free = [each.name for each in graph.free_RVs if each.name not in (*reported, *IN_GRAPH)]
        values = draw_variables({name: graph[name] for name in (*reported, *free)}, count, rng)
        prior = self._labelled({name: values[name][None] for name in reported})
        dims = graph.named_vars_to_dims
        prior = prior.assign({k: as_variable(k, values[k][None], dims.get(k)) for k in free})
        return prior_tree(self._design, prior, self._transition(values), rng)

    def _graph(self) -> Any:
        return self.build()

    def _from_graph(self, posterior: xr.Dataset, rng: np.random.Generator) -> Run:
        return Run({name: posterior[name].to_numpy() for name in self._reported(self._graph())})

    def _reported(self, graph: Any) -> list[str]:
        return [name for name in (*self._REPORTED, *parts.DIMS) if name in graph.named_vars]

    def _transition(self, values: Mapping[str, Floats]) -> Transition:
        """Take reported variables by (draw, ...)."""
        return replace(self._plain_transition(values), **self._design.parts.inputs(values))

    @abstractmethod
    def _plain_transition(self, values: Mapping[str, Floats]) -> Transition:
        """Do ``_transition`` for the mean and the shocks alone."""


_DIMS = {"price_change": ("time", "market"), "price": ("date", "market")}


def prior_tree(
    periods: Periods, prior: xr.Dataset, transition: Transition, rng: np.random.Generator
) -> xr.DataTree:
    """Return the prior's groups, with whole paths of prices beside the changes."""
    draws = {str(name): values[0].to_numpy() for name, values in prior.items()}
    prices, law = periods.prices, replace(transition, design=periods, draws=draws)
    changes, paths = law.predicted_changes(rng), prices.in_user_units(law.histories(rng))
    coords = periods.by_row(periods.observed_rows) | {"date": prices.calendar.index.rename("date")}
    predicted = labelled({"price_change": changes[None], "price": paths[None]}, _DIMS, coords)
    groups = {"prior": prior, "prior_predictive": predicted}
    return xr.DataTree.from_dict(groups | {"observed_data": periods.observed_data()})
