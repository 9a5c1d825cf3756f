"""Draw what the blocks summed out, and score each row."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph import clone_replace
from pytensor.graph.traversal import ancestors

from tvecm_bayes.blocks import checks
from tvecm_bayes.blocks.autoregression import MissingAR, filled, log_densities
from tvecm_bayes.blocks.threshold import Fitted, Threshold, data_of, select, summed_out, with_data


class _Result(NamedTuple):
    group: str
    name: str
    graph: Any
    labels: dict[str, Any]  # by dimension; None where it has none


def recover(idata: xr.DataTree, model: Any = None, *, random_seed: Any = None) -> xr.DataTree:
    """Draw the thresholds and missing values, one exact draw for each draw of the posterior.

    The data are those in ``idata``, even if ``pm.set_data`` has since changed the model's.

    Parameters
    ----------
    idata : xarray.DataTree
        From ``pm.sample``. It is not changed.
    model : pymc.Model, optional
        By default, that of the ``with`` block.
    random_seed : int or numpy.random.Generator, optional

    Returns
    -------
    xarray.DataTree
        A copy. Its posterior gains ``<name>_threshold`` for each ``Threshold``, and
        ``<name>_missing`` for each ``MissingAR`` with holes. Its ``log_likelihood`` has every
        observed variable by row: a ``Threshold`` given the drawn thresholds, and a ``MissingAR``
        given the values seen before.

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model():
    ...     regimes = [pm.Normal.dist(mean, 0.1) for mean in pm.Normal("mean", [0, 5], shape=2)]
    ...     _ = tb.blocks.Threshold("y", [1, 2, 3, 4], regimes, observed=[0.1, 0.0, 5.1, 4.9])
    ...     idata = tb.blocks.recover(pm.sample(quiet=True, random_seed=1), random_seed=1)
    >>> round(float(idata.posterior["y_threshold"].mean()), 1)
    2.5
    """
    model = pm.modelcontext(model).root
    if "posterior" not in getattr(idata, "children", ()):
        raise ValueError("idata must be the tree that pm.sample returns, with a posterior.")
    posterior, data = idata["posterior"].to_dataset(), _fitted_data(idata, model)
    stored = [each for each in model.deterministics if each.name in posterior]
    values = {each: each.type(each.name) for each in (*model.free_RVs, *stored)}
    drawn = set(values.values())
    seen = _observed(idata)
    for rv in model.observed_RVs:
        own = (
            seen[rv.name].to_numpy() if rv.name in seen else checks.current(model.rvs_to_values[rv])
        )
        values[rv] = rv.type.make_constant(_matching(rv, own))

    results = [r for rv in model.basic_RVs for r in _results(rv, values, data, model, idata)]
    graphs = [result.graph for result in results]
    inputs = [v for v in ancestors(graphs) if v in drawn]
    if absent := sorted(v.name for v in inputs if v.name not in posterior):
        raise ValueError(f"The posterior lacks {', '.join(absent)}. Is it this model's?")
    seed = int(np.random.default_rng(random_seed).integers(2**30))
    function = pm.compile(inputs, graphs, random_seed=seed)
    draws = [
        posterior[v.name].transpose("chain", "draw", ...).values.astype(v.dtype) for v in inputs
    ]
    shape = posterior.sizes["chain"], posterior.sizes["draw"]
    found = [function(*(each[index] for each in draws)) for index in np.ndindex(shape)]

    idata = idata.copy()
    for result, arrays in zip(results, zip(*found, strict=True), strict=True):
        array = np.reshape(arrays, (*shape, *arrays[0].shape))
        labels = {"chain": posterior["chain"].values, "draw": posterior["draw"].values}
        for (dim, own), n in zip(result.labels.items(), array.shape[2:], strict=False):
            labels[dim] = np.arange(n) if own is None else own
        group = idata[result.group].to_dataset() if result.group in idata.children else xr.Dataset()
        labelled = xr.DataArray(array, labels, list(labels))
        idata[result.group] = group.drop_vars(result.name, errors="ignore").assign(
            {result.name: labelled}
        )
    return idata


def _observed(idata: xr.DataTree) -> xr.Dataset:
    return idata.children.get("observed_data", xr.DataTree()).to_dataset()


def _fitted_data(idata: xr.DataTree, model: Any) -> dict[Any, Any]:
    data = data_of([*model.basic_RVs, *model.data_vars])
    for name in {"posterior", "observed_data", "constant_data"} & set(idata.children):
        data |= {dim: n for dim, n in idata[name].sizes.items() if dim in data}
    if "constant_data" in idata.children:
        data |= {name: v.to_numpy() for name, v in idata["constant_data"].data_vars.items()}
    for rv in model.observed_RVs:
        if model.rvs_to_values[rv].name in data and rv.name in _observed(idata):
            data[model.rvs_to_values[rv].name] = _observed(idata)[rv.name].to_numpy()
    return data


def _matching(rv: Any, observed: Any) -> Any:
    if not checks.broadcasts(observed.shape, rv.type.shape):
        raise ValueError(
            f"{rv.name} has other rows in idata than in the model. Is it this model's?"
        )
    return observed.astype(rv.dtype)


def _results(
    rv: Any, values: dict[Any, Any], data: dict[Any, Any], model: Any, idata: xr.DataTree
) -> Iterator[_Result]:
    """Yield what is to be found for one variable, as graphs of the free variables."""
    value, is_observed, node = values[rv], rv in model.observed_RVs, summed_out(rv)
    if not (is_observed or node):
        return
    others = {other: known for other, known in values.items() if other is not rv}
    (given,) = with_data([clone_replace(rv, others)], data)
    labels = _labels(rv, model, idata)
    if node := summed_out(given):
        cells, density = node.op.parts(node.inputs, value)
        threshold = cells.draw(density, node.inputs[0])
        yield _Result("posterior", f"{rv.name}_threshold", threshold, {f"{rv.name}_boundary": None})
        if not is_observed:
            return
        node.op.remember(Fitted(value.data, data))
        by_regime = (density[k, : len(value.data)] for k in range(node.op.count + 1))
        pointwise = select(given.owner.inputs[0], threshold, *by_regime)
    elif isinstance(rv.owner.op, MissingAR):
        _, *parameters = given.owner.inputs
        pointwise, holes = log_densities(value, *parameters), np.isnan(value.data)
        if holes.any():
            drawn = filled(value, *parameters)[np.flatnonzero(holes)]
            (times,) = labels.values()
            times = np.arange(len(holes)) if times is None else times
            missing = {f"{rv.name}_missing_time": times[holes]}
            yield _Result("posterior", f"{rv.name}_missing", drawn, missing)
    else:
        pointwise = pm.logp(given, value)
    if isinstance(rv.owner.op, Threshold | MissingAR):
        is_empty = np.isnan(value.data).reshape(len(value.data), -1).all(axis=1)
        if is_empty.any():
            kept, times = np.flatnonzero(~is_empty), next(iter(labels.values()))
            labels = {f"{rv.name}_observed_time": kept if times is None else times[kept]}
            pointwise = pointwise[kept]
    yield _Result("log_likelihood", rv.name, pt.as_tensor(pointwise), labels)


def _labels(rv: Any, model: Any, idata: xr.DataTree) -> dict[str, Any]:
    if rv.name in _observed(idata) and rv.ndim:
        seen = _observed(idata)[rv.name]
        return {str(dim): seen[dim].to_index().rename(None) for dim in seen.dims}
    dims = model.named_vars_to_dims.get(rv.name) or [f"{rv.name}_dim_{k}" for k in range(rv.ndim)]
    return {dim: None if (own := model.coords.get(dim)) is None else np.array(own) for dim in dims}
