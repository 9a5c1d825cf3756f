"""What every fit can do: summarise, diagnose, check, display, save and report."""

import json
import os
import textwrap
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property, wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self, cast

import numpy as np
import pandas as pd
import xarray as xr

import tvecm_bayes
from tvecm_bayes import views
from tvecm_bayes.arrays import Floats, Integers, Seed
from tvecm_bayes.core import checks, diagnostics
from tvecm_bayes.core.arguments import flag, one_of, whole_number
from tvecm_bayes.core.diagnostics import Check, Diagnosis
from tvecm_bayes.core.model import Model
from tvecm_bayes.core.priors import log_priors
from tvecm_bayes.core.summary import drawn_names, pooled, scalar_draws, summarise
from tvecm_bayes.core.words import readable
from tvecm_bayes.errors import SamplingWarning, WeakEvidenceWarning

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PACKAGE = (str(Path(tvecm_bayes.__file__).parent),)
_REMEDIES = {
    "sampler": "Raise draws or thin; if that fails, simplify the model or tighten its priors.",
    "pymc": "Raise draws and tune, or choose priors that the compiled engines can take.",
}
_GROUPS = ("log_likelihood", "log_prior", "posterior_predictive", "prior")


def of_estimate[F: Callable[..., Any]](method: F) -> F:
    """Mark a method that says what the fitted prices showed, which ``with_prices`` leaves alone."""

    @wraps(method)
    def answered(fit: "Fit[Any]", /, *arguments: Any, **named: Any) -> Any:
        return method(fit._estimate, *arguments, **named)

    return cast(F, answered)


class Fit[M: Model](ABC):
    """A model with draws from its posterior.

    Attributes
    ----------
    model
        The model that was fitted.
    """

    _HEADLINE: ClassVar[tuple[str, ...]]  # the variables in the summary, where the model has them
    _MONITORED: ClassVar[tuple[str, ...]] = ("shock_scale",)  # those whose chains must converge
    _FILLED: ClassVar[str | None] = None  # the variable, if any, that holds a whole filled series
    _SCORES_ALL: ClassVar[bool] = False  # whether its density is of all prices, or of the first
    _origin: Any = None  # after with_prices, the fit that was estimated
    _derived: list[str] | None = None  # the names that ``_free_variables`` gave, once it is asked

    # For ``fitted`` and ``with_prices``. Without a ``_law`` there are no states to draw anew.
    _law: Any = None  # from a design and draws, to their ``Law``
    _ahead: Any  # from draws' positions and a generator, to the predictions of every price
    _carried_design: Any  # from the design of other prices, to one centred and scaled as here

    def __init__(self, model: M, idata: xr.DataTree) -> None:
        self.model, self._tree = model, idata

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle what ``save`` keeps. The rest is worked out from it, and may not pickle."""
        return _restored, (type(self), self.model, self._kept(), self._origin)

    @property
    def idata(self) -> xr.DataTree:
        """The draws, as ArviZ takes them, and as PyMC's functions do with ``model.build()``."""
        if self._derived is None:
            free = {} if self._failure else self._free_variables()
            self._tree["posterior"] = self._tree["posterior"].to_dataset().assign(free)
            self._derived = list(free)
        return self._tree

    @property
    def engine(self) -> str:
        """The draws' source: "exact", "sampler", "pymc", "external" (``from_idata``) or "known"."""
        return str(self._tree["posterior"].attrs["engine"])

    @property
    def log_marginal_likelihood(self) -> float | None:
        """The log density of the data under the model, or None unless the engine is exact."""
        value = self._tree["posterior"].attrs.get("log_marginal_likelihood")
        return None if value is None else float(value)

    def summary(
        self,
        var_names: str | Sequence[str] | None = None,
        *,
        ci_prob: float | None = None,
        ci_kind: str | None = None,
    ) -> pd.DataFrame:
        """Tabulate the posterior.

        Parameters
        ----------
        var_names : str or list of str, optional
            Variables of ``idata.posterior``. The default is the main ones.
        ci_prob : float, optional
            The intervals' probability. The default is ArviZ's ``rcParams["stats.ci_prob"]``.
        ci_kind : "eti" or "hdi", optional
            Equal-tailed or highest-density intervals. The default is ArviZ's too.

        Returns
        -------
        pandas.DataFrame
            A row a quantity. ``share_infinite`` is the share of draws in which a gap never
            halves; those draws stay in every other column.

        Examples
        --------
        >>> list(fit.summary("threshold").index)
        ['threshold[lower]', 'threshold[upper]']
        """
        posterior = (self._tree if var_names is None else self.idata)["posterior"]
        names = [var_names] if isinstance(var_names, str) else var_names
        if names is None:
            names = [name for name in self._HEADLINE if name in posterior]
        names = [str(one_of("var_names", name, drawn_names(posterior))) for name in names]
        return summarise(posterior, names, ci_prob, ci_kind)

    def diagnose(self) -> Diagnosis:
        """Check the sampling, the strength of the evidence and the residuals.

        Returns
        -------
        Diagnosis
            Each check's verdict and advice. ``ok`` is false if any found a problem.

        Examples
        --------
        >>> fit.diagnose().ok
        True
        """
        if self._failure:
            return Diagnosis((Check("sampling", diagnostics.PROBLEM, self._failure),))
        return Diagnosis((*self._estimate_checks(), *self._model_checks()))

    def add_groups(self, *names: str, random_seed: Seed = None) -> xr.DataTree:
        """Add to ``idata`` the groups that ArviZ's comparisons and checks need.

        The log likelihood is of each date's prices given the past, in the user's units. For a
        gap model or ``Arbitrage`` it is of the first price, given the second too. For ``Network``
        it is of each quoted price, given also the period's common shock and some neighbours.

        Parameters
        ----------
        *names : {"log_likelihood", "log_prior", "posterior_predictive", "prior"}
            The default is the first three. ``"prior"`` brings ``prior_predictive`` with it. Each
            holds numbers for every draw and date, so a long series takes much memory.
        random_seed : int or numpy.random.Generator, optional

        Returns
        -------
        xarray.DataTree
            ``idata`` itself. Beside the log likelihood, a variable with infinite draws, such as a
            half-life, is a coordinate of the posterior, so that ArviZ passes over it.

        Examples
        --------
        >>> import arviz as az
        >>> exact = tb.TVECM(oil, log=True, errors="normal").fit(random_seed=1)
        >>> int(az.loo(exact.add_groups("log_likelihood")).n_data_points)
        391
        """
        wanted = {one_of("A group", name, _GROUPS) for name in names or _GROUPS[:3]}
        rng, made = generator(random_seed), {}
        if "log_likelihood" in wanted:
            made["log_likelihood"] = self._log_likelihood(rng)
            # ArviZ averages every variable's efficiency, and one infinite draw would make it NaN.
            posterior = self._tree["posterior"].to_dataset()
            unbounded = [name for name, v in posterior.items() if not np.isfinite(v).all()]
            made["posterior"] = posterior.set_coords(unbounded)
        if "log_prior" in wanted:
            made["log_prior"] = self._estimate._log_prior()
        if "posterior_predictive" in wanted:
            made["posterior_predictive"] = self._like_observed(self._predictions(rng))
        if "prior" in wanted:
            model: Any = self.model
            tree = model.prior_predictive(random_seed=rng)
            made["prior"] = tree["prior"].to_dataset()
            # ArviZ's plots want only what observed_data holds.
            made["prior_predictive"] = tree["prior_predictive"].to_dataset()[[self._observed.name]]
        if "observed_data" not in self._tree:
            made["observed_data"] = self._observed.to_dataset()
        for name, group in made.items():
            self._tree[name] = xr.DataTree(group)
        if "prior" in self._tree:  # ArviZ joins the two, which needs the same coordinates in both
            prior = self._tree["prior"].to_dataset()
            moved = prior.keys() & self._tree["posterior"].coords.keys()
            self._tree["prior"] = prior.set_coords(moved)
        self._align_groups()
        return self.idata

    def predictive_check(
        self, group: str = "posterior", *, draws: int = 500, random_seed: Seed = None
    ) -> checks.PredictiveCheck:
        """Compare the gap's spread and persistence, and the changes' tails, with simulated ones.

        Parameters
        ----------
        group : {"posterior", "prior"}
            Where to draw the parameters from.
        draws : int
            How many histories to simulate.
        random_seed : int or numpy.random.Generator, optional

        Returns
        -------
        PredictiveCheck

        Examples
        --------
        >>> fit.predictive_check(draws=100, random_seed=1).draws.shape
        (100, 10)
        """
        count, rng = whole_number("draws", draws, 1), generator(random_seed)
        if one_of("group", group, ("posterior", "prior")) == "posterior":
            paths = self._histories(self._spread_out(count), rng)
        else:
            paths = self._prior_histories(count, rng)
        return checks.predictive_check(self._statistics(paths), group)

    @of_estimate
    def prior_sensitivity(self) -> checks.PriorSensitivity:
        """Measure how far the estimates move when the priors are strengthened or weakened.

        This is the power-scaling of Kallioinen, Paananen, Bürkner and Vehtari, through ArviZ.

        Returns
        -------
        PriorSensitivity

        Examples
        --------
        >>> fit.prior_sensitivity().summary().index[0]
        'threshold[lower]'
        """
        priors, likelihood = self._log_prior(), self._log_likelihood(np.random.default_rng(0))
        return checks.prior_sensitivity(self._monitored(), priors, likelihood)

    @abstractmethod
    def findings(self) -> list[str]:
        """Say in words what was found, a paragraph an item."""

    @abstractmethod
    def plot(self) -> "Figure":
        """Draw an overview."""

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the data, the specification and the draws to one netCDF file.

        A file already there is replaced only once the new one is whole.

        Parameters
        ----------
        path : path-like

        Returns
        -------
        pathlib.Path

        Examples
        --------
        >>> tb.load(fit.save(folder / "oil.nc")).summary().equals(fit.summary())
        True
        """
        from tvecm_bayes.core.storage import save

        return save(self, path)

    def report(self, path: str | os.PathLike[str], *, include_data: bool = False) -> Path:
        """Write one self-contained HTML page with findings, tables, plots and diagnostics.

        Parameters
        ----------
        path : path-like
        include_data : bool
            Whether to write every price into the page's code, so that it needs no other file.
            Otherwise the prices appear only as pictures.

        Returns
        -------
        pathlib.Path

        Examples
        --------
        >>> fit.report(folder / "oil.html").name
        'oil.html'
        """
        return views.write_report(self, path, include_data=flag("include_data", include_data))

    def export(self, path: str | os.PathLike[str]) -> Path:
        """Write the summary as CSV, Excel, LaTeX or Markdown.

        For any other table, or several fits side by side, use
        ``tvecm_bayes.report.export_table``.

        Parameters
        ----------
        path : path-like
            Ends in ``.csv``, ``.xlsx``, ``.tex`` or ``.md``.

        Returns
        -------
        pathlib.Path

        Examples
        --------
        >>> fit.export(folder / "oil.tex").name
        'oil.tex'
        """
        return views.export_table(self, path)

    def _free_variables(self) -> Mapping[str, xr.DataArray]:
        """Work out those free variables of the graph that are not reported, by (chain, draw, ...).

        PyMC would draw any that the posterior lacks from the prior, without a word.
        """
        return {}

    def _kept(self) -> xr.DataTree:
        """Return ``idata`` without what is derived, which would tie a file to today's graph."""
        tree = self._tree.copy()
        tree["posterior"] = tree["posterior"].to_dataset().drop_vars(self._derived or [])
        return tree

    @cached_property
    def _design(self) -> Any:
        """The model's design. After ``with_prices`` it is centred and scaled as the origin's."""
        design = self.model._design
        return self._origin._carried_design(design) if self._origin else design

    @property
    def _estimate(self) -> Self:
        return self._origin or self

    def _tied_to(self, estimate: Self) -> Self:
        """Mark a new fit's parameters as those that ``estimate`` found on other prices."""
        self.model, self._origin = self.model._moving_as(estimate.model), estimate
        return self

    @property
    def _counts_from_first_date(self) -> bool:
        """Whether other prices must begin where the fitted ones did."""
        return True

    @cached_property
    def _pooled(self) -> dict[str, Floats]:
        """The posterior's variables by (draw, ...)."""
        posterior = self._tree["posterior"]
        names = [name for name in drawn_names(posterior) if name not in (self._derived or ())]
        return {name: pooled(posterior.variables[name]) for name in names}

    @property
    def _chains(self) -> int:
        return self._tree["posterior"].sizes["chain"]

    @property
    def _draw_count(self) -> int:
        return self._chains * self._tree["posterior"].sizes["draw"]

    def _spread_out(self, count: int) -> Integers:
        """Choose at most this many draws, evenly from all chains."""
        total = self._draw_count
        return np.linspace(0, total - 1, min(count, total)).round().astype(np.int64)

    def _draws_at(self, draws: Integers) -> dict[str, Floats]:
        return {name: values[draws] for name, values in self._pooled.items()}

    def _by_chain(self, name: str, values: Floats, coords: Mapping[str, Any]) -> xr.DataArray:
        """Label values by (draw, *coords) with their chains."""
        split = values.reshape(self._chains, -1, *values.shape[1:])
        return labelled({name: split}, {name: list(coords)}, coords)[name]

    def _monitored(self) -> dict[str, Floats]:
        posterior = self._tree["posterior"]
        return scalar_draws(posterior, [name for name in self._MONITORED if name in posterior])

    def _history(self) -> tuple[pd.DataFrame, bool]:
        """Return what ``forecast`` continues, and whether the model takes its logarithm."""
        prices = self._design.prices
        values = prices.in_user_units(prices.values)
        return pd.DataFrame(values, prices.calendar.index, prices.markets), prices.log

    @abstractmethod
    def _log_density(
        self, design: Any, dates: pd.Index, rng: np.random.Generator, given: str | None = None
    ) -> Floats:
        """Return, by (draw, date), the density of prices in the user's units given the past.

        ``design`` is the model's own, or one whose data run on past those that were fitted.
        ``given`` names a market whose price on the same date is conditioned on.
        """

    @abstractmethod
    def _predictions(self, rng: np.random.Generator) -> Floats:
        """Draw the observed variable one period ahead of the observed past, for each draw."""

    @abstractmethod
    def _histories(self, draws: Integers, rng: np.random.Generator) -> Floats:
        """Simulate the sample's quotes afresh, by (draw, period, series) on the model's scale."""

    @abstractmethod
    def _statistics(self, paths: Floats) -> Iterator[tuple[str, Floats]]:
        """Describe the data and these histories, as ``checks.price_statistics`` does."""

    def _prior_histories(self, count: int, rng: np.random.Generator) -> Floats:
        model: Any = self.model
        paths = pooled(model.prior_predictive(count, random_seed=rng)["prior_predictive"]["price"])
        with np.errstate(divide="ignore"):
            return np.log(paths) if model.log else paths

    def _prior_values(self) -> dict[str, Floats]:
        """Return, by a prior's name and by draw, the values that the prior is a density of."""
        return self._pooled

    def _align_groups(self) -> None:  # noqa: B027
        """Give ArviZ's leave-one-out checks the one observed number a date that they need."""

    def _observed_on(self, design: Any) -> xr.Dataset:
        return design.observed_data()

    @property
    def _observed(self) -> xr.DataArray:
        (variable,) = self._observed_on(self._design).values()
        return variable

    def _like_observed(self, values: Floats) -> xr.Dataset:
        """Label draws by (draw, date, ...) like the observed variable."""
        like = self._observed
        coords = {str(dim): like.get_index(dim) for dim in like.dims[: values.ndim - 1]}
        return self._by_chain(str(like.name), values, coords).to_dataset()

    def _log_likelihood(self, rng: np.random.Generator) -> xr.Dataset:
        dates = self._observed.get_index(self._observed.dims[0])
        return self._like_observed(self._log_density(self._design, dates, rng))

    def _log_prior(self) -> xr.Dataset:
        if self.engine == "known":
            raise ValueError("Known parameters have no prior. Use a fit from model.fit().")
        found = log_priors(self.model.priors, self._prior_values(), self._pooled.__getitem__)
        densities = {name: density.reshape(self._chains, -1) for name, density in found}
        return labelled(densities, dict.fromkeys(densities, ()), {})

    @abstractmethod
    def _title(self) -> str: ...

    def _data_notes(self) -> list[str]:
        """Say which data were used and which were left out."""
        if self._origin is None:
            return list(self._design.notes())
        calendar = self._origin._design.prices.calendar
        return [
            f"The estimates come from the prices of {calendar.label(0)} to "
            f"{calendar.label(-1)}, and were carried to the following without a refit.",
            *self._design.notes(),
        ]

    @abstractmethod
    def _figures(self) -> Mapping[str, Callable[[], "Figure"]]:
        """Return the report's plots, by caption."""

    def _answers(self) -> Mapping[str, pd.DataFrame]:
        """Return the report's further tables, by caption."""
        return {}

    @abstractmethod
    def _model_checks(self) -> Iterable[Check]: ...

    def _evidence_checks(self) -> Iterable[Check]:
        return ()

    @of_estimate
    def _estimate_checks(self) -> list[Check]:
        return [*self._sampling_checks(), *self._evidence_checks()]

    def _sampling_checks(self) -> Iterable[Check]:
        if self.engine == "known":
            return ()
        divergences = None
        if "sample_stats" in self._tree and "diverging" in self._tree["sample_stats"]:
            divergences = int(self._tree["sample_stats"]["diverging"].sum())
        return diagnostics.sampling_checks(
            self._monitored(),
            independent=self.engine == "exact",
            divergences=divergences,
            remedy=_REMEDIES.get(self.engine, ""),
        )

    @property
    def _failure(self) -> str:
        """Why the draws mean nothing, if so. Every display then says this in place of findings."""
        posterior = self._tree["posterior"]
        for name in self._MONITORED:
            if name in posterior and posterior[name].isnull().any():
                return (
                    f"The fit failed: some draws of {name} are not numbers. Look for mistyped or "
                    "repeated prices with tb.data.overview, or simplify the model."
                )
        return ""

    def _paragraphs(self) -> list[str]:
        return ["There are no findings."] if self._failure else self.findings()

    def _warn(self) -> None:
        if self._failure:
            warnings.warn(self._failure, SamplingWarning, skip_file_prefixes=PACKAGE)
            return
        for category, found in (
            (SamplingWarning, self._sampling_checks()),
            (WeakEvidenceWarning, self._evidence_checks()),
        ):
            if failed := _failed(found):
                warnings.warn(" ".join(failed), category, skip_file_prefixes=PACKAGE)

    def _warnings(self) -> list[str]:
        if self._failure:
            return [self._failure]
        return _failed(self._estimate_checks())

    def __repr__(self) -> str:
        warned = [f"Warning: {text}" for text in self._warnings()]
        paragraphs = [self._title(), *self._paragraphs(), *warned, " ".join(self._data_notes())]
        table = readable(self.summary()).drop(columns=["mean", "ess_tail"]).to_string()
        return "\n\n".join(
            [*(textwrap.fill(text, 88, break_on_hyphens=False) for text in paragraphs), table]
        )

    def _repr_html_(self) -> str:
        return views.notebook_display(self)


def _failed(found: Iterable[Check]) -> list[str]:
    return [str(item) for item in found if item.verdict != diagnostics.OK]


def observed_dates(design: Any) -> pd.Index:
    """Return the dates of the graph's observed variable."""
    (variable,) = design.observed_data().values()
    return variable.indexes[variable.dims[0]]


def labelled(
    values: Mapping[str, Floats], dims: Mapping[str, Sequence[str]], coords: Mapping[str, Any]
) -> xr.Dataset:
    """Label arrays whose first axes are the chain and the draw."""
    dataset = xr.Dataset({k: (("chain", "draw", *dims[k]), np.array(v)) for k, v in values.items()})
    labels = {name: np.arange(dataset.sizes[name]) for name in ("chain", "draw")} | dict(coords)
    return dataset.assign_coords({k: v for k, v in labels.items() if k in dataset.dims})


def as_variable(name: str, values: Floats, dims: Sequence[str] | None) -> xr.DataArray:
    """Wrap a graph's variable by (chain, draw, ...). Unlabelled axes take PyMC's names."""
    own = dims or [f"{name}_dim_{axis}" for axis in range(values.ndim - 2)]
    return xr.DataArray(values, dims=("chain", "draw", *own))


def given_posterior(idata: xr.DataTree) -> xr.Dataset:
    """Return the posterior that a user passes to ``from_idata``."""
    if not isinstance(idata, xr.DataTree) or "posterior" not in idata.children:
        raise TypeError("from_idata takes the DataTree from pm.sample, with its posterior.")
    return idata["posterior"].to_dataset()


def recorded_seed(random_seed: Seed) -> int:
    """Return a whole number that repeats the run, also where the user gave none."""
    if isinstance(random_seed, int | np.integer) and random_seed >= 0:
        return int(random_seed)
    if random_seed is not None and not isinstance(random_seed, np.random.Generator):
        raise ValueError(
            f"random_seed must be a whole number from 0 or a NumPy Generator, not {random_seed!r}."
        )
    return int(np.random.default_rng(random_seed).integers(2**32))


def generator(random_seed: Seed) -> np.random.Generator:
    return np.random.default_rng(recorded_seed(random_seed))


def provenance(engine: str, settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the posterior's attributes. ``settings`` are the arguments that repeat the fit."""
    return {
        "inference_library": "tvecm_bayes",
        "inference_library_version": tvecm_bayes.__version__,
        "sample_dims": ["chain", "draw"],
        "engine": engine,
        "fit_arguments": json.dumps({k: v for k, v in settings.items() if v is not None}),
    }


def _restored(kind: Any, model: Model, idata: xr.DataTree, origin: Any) -> Any:
    fit = kind(model, idata)
    return fit._tied_to(origin) if origin else fit
