"""What the two gap models share: the graph, sampling and prior simulation."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import asdict
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from tvecm_bayes.arrays import Floats, Seed
from tvecm_bayes.core.arguments import flag, whole_number
from tvecm_bayes.core.convergence import draw_until_converged
from tvecm_bayes.core.fit import labelled, provenance, recorded_seed
from tvecm_bayes.core.model import Model
from tvecm_bayes.core.parallel import Workers
from tvecm_bayes.core.settings import Settings
from tvecm_bayes.gap.design import Design
from tvecm_bayes.gap.engine.sampler import NormalSampler, StudentSampler
from tvecm_bayes.gap.fit import GapFit
from tvecm_bayes.gap.parameters import coordinates, dimensions, reported
from tvecm_bayes.gap.predictive import prior_gaps
from tvecm_bayes.gap.priors import Priors, resolve_priors

if TYPE_CHECKING:
    import pymc as pm

_WARM_UP = 400


class GapModel[F: GapFit[Any]](Model):
    """A gap that is a regression with ARMA noise."""

    _design: Design
    _priors: Priors
    _FIT: type[F]

    def _settle(self, design: Design, arguments: dict[str, Any], overrides: Any) -> None:
        priors = resolve_priors(design, overrides)
        chosen = {name: priors.named[name] for name in overrides or {}} or None
        self._freeze(arguments | {"priors": chosen}, _design=design, _priors=priors)

    @property
    def priors(self) -> Mapping[str, Any]:
        """Every prior in force, by name, in the form that ``priors=`` takes.

        Examples
        --------
        >>> tb.GapAR(oil, log=True).priors["persistence"]
        Prior('Uniform', lower=-1.0, upper=1.5)
        """
        return MappingProxyType(deepcopy(dict(self._priors.named)))

    def build(self, *, marginalize: bool = False) -> "pm.Model":
        """Build the PyMC graph, in which missing values are states of the autoregression.

        Parameters
        ----------
        marginalize : bool
            Whether to sum an unknown start date out, which lets NUTS sample the rest. The
            likelihood is then one potential. Without such a date it changes nothing.

        Returns
        -------
        pymc.Model
            Each prior's variable is ``free_`` and its name. The observed variable is ``gap``, or
            ``first_price`` where the slope is estimated.

        Examples
        --------
        >>> tb.GapAR(oil, log=True).build().observed_RVs
        [gap]
        """
        from tvecm_bayes.gap.graph import build_graph

        return build_graph(self._priors, marginalize=flag("marginalize", marginalize))

    def fit(
        self,
        draws: int = 1000,
        *,
        chains: int = 4,
        random_seed: Seed = None,
        progressbar: bool = True,
        engine: str = "auto",
        tune: int | None = None,
        thin: int | None = None,
        target_accept: float | None = None,
        cores: int | None = None,
    ) -> F:
        """Draw from the posterior.

        Parameters
        ----------
        draws, chains : int
            Draws kept in each chain, and the number of chains.
        random_seed : int or numpy.random.Generator, optional
            The same seed gives the same draws on any number of cores.
        progressbar : bool
            Whether long work shows its progress.
        engine : {"auto", "sampler", "pymc"}
            The compiled sampler integrates out missing values, coefficients and the start date
            with the Kalman filter, and draws them afterwards. By default PyMC's NUTS is used
            only where a prior needs it.
        tune : int, optional
            The length of the warm-up.
        thin : int, optional
            The compiled sampler's sweeps between draws. By default it starts at 1 and rises
            until the chains converge, within a limit.
        target_accept : float, optional
            For NUTS.
        cores : int, optional
            The default is all of them.

        Returns
        -------
        GapARFit or ConvergenceFit

        Warns
        -----
        SamplingWarning
            If R-hat is above 1.01 or an effective size under 400.
        WeakEvidenceWarning
            If the data cannot rule a unit root out or in, or say little about the transition.

        Examples
        --------
        >>> fit = tb.GapAR(oil, log=True).fit(random_seed=1)
        >>> fit.idata.posterior["state"].shape
        (4, 1000, 393)
        """
        given = draws, chains, random_seed, engine, tune, thin, target_accept
        settings = asdict(Settings(*given, engines=("sampler", "pymc")))
        design, chosen = self._design, self._choose_engine(settings["engine"])
        rng, attrs = np.random.default_rng(settings["random_seed"]), provenance(chosen, settings)
        groups = {"observed_data": design.observed_data()}
        with Workers(cores, progressbar) as workers:
            if chosen == "sampler":
                found, chances, attrs["thin"] = self._sample(settings, rng, workers)
            else:
                from tvecm_bayes.gap.graph import sample_with_pymc

                if thin is not None:
                    raise ValueError("thin is for the compiled sampler. With PyMC's, raise draws.")
                passed = {k: settings[k] for k in ("draws", "chains", "tune", "target_accept")}
                values, chances, groups["sample_stats"] = sample_with_pymc(
                    self._priors, rng, cores=workers.cores, progressbar=progressbar, **passed
                )
                found = _by_chain(reported(design, values), settings["chains"])
        if design.transition and len(chances) > 1:
            dates = design.dates[design.transition.starts].rename("date")
            groups["start_posterior"] = xr.Dataset(
                {"probability": ("date", chances)}, {"date": dates}
            )
        posterior = self._labelled(found).assign_attrs(attrs)
        fit = self._as_fit(xr.DataTree.from_dict({"posterior": posterior, **groups}))
        fit._warn()
        return fit

    def prior_predictive(self, draws: int = 500, *, random_seed: Seed = None) -> xr.DataTree:
        """Simulate the gap under the prior.

        Parameters
        ----------
        draws : int
        random_seed : int or numpy.random.Generator, optional

        Returns
        -------
        xarray.DataTree
            The groups ``prior``, ``observed_data`` and ``prior_predictive``. The last has the
            observed variable, the whole series as ``state`` and, for a model of two prices,
            ``price`` in the user's units with the second as observed.

        Examples
        --------
        >>> tree = tb.GapAR(oil, log=True).prior_predictive(20, random_seed=1)
        >>> tree["prior_predictive"]["gap"].shape
        (1, 20, 393)
        """
        from tvecm_bayes.gap.graph import draw_prior

        design, rng = self._design, np.random.default_rng(recorded_seed(random_seed))
        found = reported(design, draw_prior(self._priors, whole_number("draws", draws, 1), rng))
        gaps, observed = prior_gaps(design, found, rng), design.observed_data()
        predicted = self._labelled({"state": gaps[None]})
        response = gaps
        if len(design.prices.markets) == 2:
            second = design.prices.values[design.every, 1]
            slope = np.reshape(found.get("slope", self.slope), (-1, 1))
            first = gaps + design.anchor + slope * (second - design.anchor)
            prices = design.prices.in_user_units(np.stack(np.broadcast_arrays(first, second), -1))
            predicted["price"] = (*predicted["state"].dims, "market"), prices[None]
            predicted = predicted.assign_coords(market=design.prices.markets)
            response = first if "slope" in found else gaps
        dims = "chain", "draw", "observed_time"
        predicted[design.observed_name] = dims, response[None][..., design.seen]
        groups = {
            "prior": self._labelled(_by_chain(found, 1)),
            "prior_predictive": predicted.assign_coords(observed.coords),
        }
        return xr.DataTree.from_dict(groups | {"observed_data": observed})

    def _choose_engine(self, asked: str) -> str:
        free_form = self._priors.free_form
        if asked == "sampler" and free_form:
            raise ValueError(
                f"engine='sampler' cannot take the prior {free_form[0]!r}: "
                f"{self.priors[free_form[0]]!r}. Leave it to PyMC, as fit() does by default."
            )
        return "pymc" if free_form or asked == "pymc" else "sampler"

    def _sample(
        self, settings: Mapping[str, Any], rng: np.random.Generator, workers: Workers
    ) -> tuple[dict[str, Floats], Floats, int]:
        design, chains = self._design, settings["chains"]
        kind = StudentSampler if design.errors == "student" else NormalSampler
        sampler = kind(self._priors, chains, rng, workers)
        sampler.warm_up(settings["tune"] or _WARM_UP)
        found, thin = draw_until_converged(
            lambda thin: _by_chain(reported(design, sampler.draw(settings["draws"], thin)), chains),
            self._FIT._MONITORED,
            thin=settings["thin"],
            # The limit keeps a fit that cannot converge to a few minutes.
            most_thin=int(np.clip(100_000 // (len(design.response) + 2000), 4, 32)),
            adapt=sampler.adapt,
        )
        return found, sampler.start_chances, thin

    def _labelled(self, found: Mapping[str, Floats]) -> xr.Dataset:
        dims = {name: dimensions(self._design, name) for name in found}
        return labelled(found, dims, coordinates(self._design))

    def _as_fit(self, idata: xr.DataTree) -> F:
        return self._FIT(self, idata)

    def _series(self, values: Floats) -> pd.Series:
        return pd.Series(values, self._design.dates, name=self._design.name)


def _by_chain(found: Mapping[str, Floats], chains: int) -> dict[str, Floats]:
    return {name: values.reshape(chains, -1, *values.shape[1:]) for name, values in found.items()}
