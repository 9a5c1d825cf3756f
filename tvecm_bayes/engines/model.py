"""A model that a PyMC graph defines, and that several engines can fit."""

import warnings
from abc import abstractmethod
from collections.abc import Callable, Collection, Mapping
from copy import deepcopy
from dataclasses import asdict
from functools import cached_property
from types import MappingProxyType
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr

from tvecm_bayes.arrays import Floats, Seed
from tvecm_bayes.core.arguments import OptionTable
from tvecm_bayes.core.fit import Fit, generator, given_posterior, provenance
from tvecm_bayes.core.model import Model, outside_open_model, outside_series
from tvecm_bayes.core.parallel import Workers, one_blas_thread
from tvecm_bayes.core.priors import given_priors
from tvecm_bayes.core.progress import obeys_progressbar
from tvecm_bayes.core.settings import Settings
from tvecm_bayes.data.plausibility import screened, takes_logs
from tvecm_bayes.data.prices import price_table
from tvecm_bayes.engines.engine import PYMC, Engine, Job, Run, choose_engine
from tvecm_bayes.engines.nuts import sample_graph
from tvecm_bayes.parts.movement import found_movement
from tvecm_bayes.parts.part import is_auto, setting_in_force
from tvecm_bayes.parts.parts import Specification, part_options


class SampledModel[F: Fit[Any]](Model):
    """A subclass gives its engines, fastest first, and the ways into and out of its graph."""

    _FIT: type[F]
    _ENGINES: ClassVar[tuple[Engine, ...]]
    _OPTIONS: ClassVar[type[OptionTable]]
    _DESIGN: Callable[..., Any]  # from the prices, options, outside series and parts' options
    _PRIORS: Callable[[Any, Any], Specification]  # from a design and the user's priors
    _screened: Callable[..., dict[str, Any]] = staticmethod(screened)
    # The design as the arguments state it, with no movement where they say "auto". The classical
    # estimators take it, and so never wait for the screens.
    _stated: Any
    _origin: Any = None  # after with_prices, the model of other prices whose movement it has
    _UNKEPT: ClassVar[Collection[str]] = ()  # the graph's nodes that a fit does without

    def _specify(self, arguments: dict[str, Any]) -> None:
        """Check a constructor's arguments, lay the data out, and keep both in their plain form."""
        data, options = next(iter(arguments)), self._OPTIONS.among(arguments)
        table = price_table(arguments[data], log=takes_logs(arguments["log"]))
        parts, series = part_options(arguments, table), outside_series(arguments, options, table)
        with one_blas_thread():
            design = self._DESIGN(table, options, series, parts)
        design.parts.check()
        plain = arguments | {data: table.given} | parts | vars(options) | series
        plain |= self._screened(table, arguments["log"], arguments["accept"], plain["slope"])
        self._freeze(plain | {"priors": given_priors(arguments["priors"]) or None}, _stated=design)
        if self._arguments["priors"]:  # the user's are checked now, and the defaults can wait
            self._arguments["priors"] = self._priors.overrides

    @cached_property
    def _movement(self) -> Mapping[str, Any]:  # type: ignore[override]
        if "volatility" not in self._arguments:
            return {}
        with one_blas_thread():
            return found_movement(self._stated.parts.sample, self._arguments)

    @cached_property
    def _design(self) -> Any:
        return self._stated.with_parts(self._movement) if self._movement else self._stated

    @cached_property
    def _priors(self) -> Any:
        with one_blas_thread():
            return self._PRIORS(self._design, self._arguments["priors"])

    @property
    def priors(self) -> Mapping[str, Any]:
        """Every prior in force, by name, in the form that ``priors=`` takes.

        Examples
        --------
        >>> tb.TVECM(oil, log=True).priors["shrinkage"]
        Prior('HalfCauchy', beta=0.15)
        """
        return MappingProxyType(deepcopy(dict(self._priors.named)))

    @property
    def quotes(self) -> Any:
        """The option ``quotes``, with its default for these ``errors`` filled in."""
        return self._in_force("quotes")

    @property
    def volatility(self) -> Any:
        """The option ``volatility``, with its default for these ``errors`` filled in."""
        return self._in_force("volatility")

    @property
    def equilibrium(self) -> Any:
        """The option ``equilibrium``, with its default for these ``errors`` filled in."""
        return self._in_force("equilibrium")

    def _in_force(self, name: str) -> Any:
        return setting_in_force(name, {name: self.__getattr__(name), "errors": self.errors})

    @obeys_progressbar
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
        engine : {"auto", "exact", "sampler", "pymc"}
            By default the first that takes the model: independent draws (``TVECM`` and ``VECM``,
            with normal errors), the library's own sampler, or PyMC's where a prior needs them.
        tune : int, optional
            Warm-up sweeps in each chain.
        thin : int, optional
            The library's sampler's sweeps between draws. By default it starts at 1 and rises
            until the chains converge, within a limit.
        target_accept : float, optional
            For NUTS, where PyMC's samplers are used.
        cores : int, optional
            The default is all of them.

        Returns
        -------
        TVECMFit, VECMFit, GapARFit or ConvergenceFit

        Warns
        -----
        SamplingWarning
            If R-hat is above 1.01 or an effective size under 400.
        WeakEvidenceWarning
            If the data say little on the model's question, such as whether the gap closes at all.

        Examples
        --------
        >>> exact = tb.TVECM(oil, log=True, errors="normal").fit(random_seed=1)
        >>> exact.engine, exact.idata.posterior["threshold"].shape
        ('exact', (4, 1000, 2))
        """
        names = (*(each.name for each in self._ENGINES), PYMC)
        settings = Settings(draws, chains, random_seed, engine, tune, thin, target_accept, names)
        model = self.replace() if self._origin else self
        fit = model._posterior(settings, cores, progressbar)
        fit._warn()
        return fit

    def from_idata(self, idata: xr.DataTree, *, random_seed: Seed = None) -> F:
        """Make a full fit from draws of ``build()``, or of a graph that extends it.

        Added variables stay in the posterior. Forecasts, responses and checks use the model's own
        equation, at the draws of its own variables.

        Parameters
        ----------
        idata : xarray.DataTree
            The result of ``pm.sample``. It is not changed.
        random_seed : int or numpy.random.Generator, optional
            For what ``build(marginalize=True)`` sums out, which is drawn here.

        Returns
        -------
        TVECMFit, VECMFit, GapARFit or ConvergenceFit

        Examples
        --------
        >>> import pymc as pm
        >>> model = tb.VECM(oil[:60], log=True, lags=0, errors="normal")
        >>> with model.build() as graph:  # doctest: +SKIP
        ...     _ = pm.Normal("survey", graph["total_adjustment"], 0.05, observed=[0.4])
        ...     forecast = model.from_idata(pm.sample()).forecast(3)
        """
        posterior = given_posterior(idata).transpose("chain", "draw", ...)
        self._check_origin(idata)
        try:
            run = outside_open_model(self._from_graph, posterior, generator(random_seed))
            nested = posterior[self._priors.hyperparameters]
        except KeyError as error:
            name = str(error).split("'")[1]
            raise ValueError(
                f"The draws lack the variable {name!r}. Sample the graph from this model's own "
                "build(), and keep all of its variables."
            ) from None
        own, kept = self._labelled(run.draws), {"sample_stats"} & set(idata.children)
        built = {
            *outside_open_model(self.build).named_vars,
            *outside_open_model(self._graph).named_vars,
        }
        added = posterior[[name for name in posterior if name not in {*built, *own}]]
        added = added.drop_vars(list(own.coords), errors="ignore")
        groups = {name: idata[name].to_dataset().drop_vars(["chain", "draw"]) for name in kept}
        fit = self._assembled(
            own.merge(added).merge(nested), provenance("external", {}), {**groups, **run.groups}
        )
        fit._warn()
        return fit

    @abstractmethod
    def _graph(self) -> Any:
        """Return the form of the graph that PyMC's samplers are best at."""

    @abstractmethod
    def _from_graph(self, posterior: xr.Dataset, rng: np.random.Generator) -> Run:
        """Pick the reported variables out of a graph's draws, and draw what it summed out."""

    @abstractmethod
    def _labelled(self, draws: Mapping[str, Floats]) -> xr.Dataset:
        """Label reported variables by (chain, draw, ...)."""

    def _posterior(self, settings: Settings, cores: int | None, progressbar: bool) -> F:
        chosen = choose_engine(self._ENGINES, self._priors.features(), settings.engine)
        rng = np.random.default_rng(settings.random_seed)
        job = Job(settings, rng, Workers(cores).cores, progressbar)
        engine = next((each for each in self._ENGINES if each.name == chosen), None)
        run, nested = (engine.run(self._priors, job), {}) if engine else self._sample_graph(job)
        attrs = {**provenance(chosen, asdict(settings)), **run.attrs}
        return self._assembled(self._labelled(run.draws).assign(nested), attrs, run.groups)

    def _sample_graph(self, job: Job) -> tuple[Run, dict[str, xr.DataArray]]:
        """Also return the draws of any nested priors' hyperparameters."""
        if job.settings.thin is not None:
            raise ValueError("thin is for the library's own sampler. With PyMC's, raise draws.")
        passed = {k: getattr(job.settings, k) for k in ("draws", "chains", "tune", "target_accept")}
        passed |= {"random_seed": job.rng, "cores": job.cores, "progressbar": job.progressbar}
        with warnings.catch_warnings():
            # A half-life is a Python function, which runs once for each draw that is kept.
            warnings.filterwarnings("ignore", "Numba will use object mode")
            graph = outside_open_model(self._graph)
            kept = [each.name for each in graph.unobserved_RVs if each.name not in self._UNKEPT]
            # Jitter of one unit means nothing for prices and slopes, whose units are the user's.
            tree = sample_graph(graph, init="adapt_diag", var_names=kept, **passed)
        posterior = tree["posterior"].to_dataset()
        run = outside_open_model(self._from_graph, posterior, job.rng)
        groups = {**run.groups, "sample_stats": tree["sample_stats"].to_dataset()}
        return run._replace(groups=groups), {k: posterior[k] for k in self._priors.hyperparameters}

    def _check_origin(self, idata: xr.DataTree) -> None:
        given: Any = idata.children.get("observed_data", {})
        for name, own in self._design.observed_data().items():
            if name in given and (
                given[name].shape != own.shape or not np.allclose(given[name], own)
            ):
                raise ValueError("The draws are for other prices. Use the model that built them.")

    def _assembled(self, posterior: xr.Dataset, attrs: Any, groups: Mapping[str, Any]) -> F:
        posterior.attrs = attrs
        tree = {"posterior": posterior, "observed_data": self._design.observed_data(), **groups}
        return self._as_fit(xr.DataTree.from_dict(tree))

    def _found_in_data(self) -> dict[str, Any]:
        asked = [name for name in ("volatility", "equilibrium") if is_auto(name, self._arguments)]
        found: dict[str, Any] = dict.fromkeys(asked, "constant")
        found |= {k: list(v) if isinstance(v, tuple) else v for k, v in self._movement.items()}
        if is_auto("quotes", self._arguments):
            found["quotes"] = list(self._design.parts.features().get("quotes", ["exact"]))
        return found

    def _moving_as(self, estimated: Self) -> Self:
        if "_stated" not in vars(self) or self._origin is estimated:
            return self
        known = {"_stated": self._stated_as(estimated), "_movement": estimated._movement}
        return self._copy(_origin=estimated, **known)

    @property
    def _lacks_graph(self) -> bool:
        """Paths that were carried to other prices are no draws of those prices' own graph."""
        if self._origin is None:
            return False
        return any(model._design.parts.features() for model in (self, self._origin))

    @property
    def _specification(self) -> Any:
        """The priors, for ``build``."""
        if self._lacks_graph:
            raise ValueError(
                "The draws from with_prices continue the fitted volatility, equilibrium or faulty "
                "quotes, so they are not draws of this graph. Use fit.add_groups() for their "
                "predictions, or model.replace().build() for a graph to sample afresh."
            )
        return self._priors

    def _stated_as(self, estimated: Self) -> Any:
        """Return ``_stated``, with any choice that it leaves to the data made as another did."""
        return self._stated

    def _as_fit(self, idata: xr.DataTree) -> F:
        return self._FIT(self, idata)

    def _with(self, priors: Specification) -> Self:
        """Return this model under a specification that explains only some of its rows."""
        known = {"_stated": self._stated, "_movement": self._movement}
        return self._copy(_design=priors.design, _priors=priors, **known)

    def _copy(self, **private: Any) -> Self:
        """Return a model of the same arguments, whose private attributes are given."""
        copied = object.__new__(type(self))
        copied._freeze(self._arguments, **private)
        return copied
