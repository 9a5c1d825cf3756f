"""The saved format: ArviZ's groups, the data under ``/model``, and a JSON specification.

A change to this layout needs a new ``FORMAT_VERSION``, a migration in ``load`` and a fixture.
"""

import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import tvecm_bayes
from tvecm_bayes.core.arguments import one_of
from tvecm_bayes.core.files import replacing
from tvecm_bayes.core.fit import Fit
from tvecm_bayes.core.model import Model
from tvecm_bayes.core.priors import Prior
from tvecm_bayes.data.calendar import taken_before
from tvecm_bayes.data.plausibility import ImplausiblePricesError, accepted
from tvecm_bayes.data.prices import price_table
from tvecm_bayes.data.stretches import trading_sessions
from tvecm_bayes.data.units import conversion_to_dates
from tvecm_bayes.data.zones import in_zone, zone_name, zone_of
from tvecm_bayes.errors import DataError

FORMAT_VERSION = 3
_VERSION, _SPECIFICATION, _DATA = "tvecm_bayes_format", "tvecm_bayes_specification", "model"
_ZONE, _ORIGIN = "time_zone", "origin"


def save(fit: Fit[Any], path: str | os.PathLike[str]) -> Path:
    tree = _mapped(_as_tree(fit), _in_utc)
    # Checksums, so that damage cannot pass for draws.
    encoding = {
        node.path: {k: {"fletcher32": True} for k, v in node.data_vars.items() if _is_numeric(v)}
        for node in tree.subtree
    }
    with replacing(path) as draft:
        tree.to_netcdf(draft, engine="h5netcdf", encoding=encoding)
    return Path(path)


def _as_tree(fit: Fit[Any]) -> xr.DataTree:
    arguments, frames = fit.model._arguments, fit.model._tables()
    specification = {
        "model": type(fit.model).__name__,
        "arguments": {name: value for name, value in arguments.items() if name not in frames},
        "frames": list(frames),
        "before_frames": {k: arguments[k][:-1] for k in frames if isinstance(arguments[k], tuple)},
        "found_in_data": fit.model._found_in_data(),
        # Defaults too, so that the draws keep their model if a later version changes those.
        "priors_in_force": dict(fit.model.priors),
    }
    tree = fit._kept()
    for name, frame in frames.items():
        coords = {"time": frame.index.rename("time"), "column": list(frame.columns)}
        tree[f"{_DATA}/{name}"] = xr.Dataset({"values": (list(coords), frame.to_numpy())}, coords)
    text = json.dumps(specification, default=_encode)
    tree.attrs = tree.attrs | {_VERSION: FORMAT_VERSION, _SPECIFICATION: text}
    if fit._origin:
        tree[_ORIGIN] = _as_tree(fit._origin)
    return tree


def load(path: str | os.PathLike[str]) -> Any:
    """Open a saved fit. The file is read whole and closed.

    Parameters
    ----------
    path : path-like
        A file written by ``fit.save``.

    Returns
    -------
    The fit, with its model and data.

    Raises
    ------
    DataError
        If the file is damaged, is not a saved fit, or has a newer format.

    Examples
    --------
    >>> tb.load(fit.save(folder / "oil.nc")).model.log
    True
    """
    source = Path(path).expanduser()
    source.open("rb").close()  # a missing or forbidden file keeps its own error
    try:
        times = xr.coders.CFDatetimeCoder(time_unit="us")
        tree = xr.load_datatree(source, engine="h5netcdf", decode_times=times, phony_dims="sort")
    except Exception as error:  # HDF5 reports damage in many ways
        raise DataError(
            f"{path} is damaged or is not a netCDF file ({error}). tb.load opens only what "
            "fit.save wrote: restore a copy, or fit again."
        ) from error
    if _VERSION not in tree.attrs:
        raise DataError(f"{path} was not written by fit.save. Open it with xarray.open_datatree.")
    try:
        version = int(tree.attrs.pop(_VERSION))
        if version <= FORMAT_VERSION:
            return _rebuild(_mapped(tree, _restored), version)
    except (KeyError, TypeError, ValueError) as error:
        raise DataError(
            f"{path} is not a whole saved fit ({error!r}). Restore a copy, or fit again."
        ) from error
    raise DataError(
        f"{path} has format {version}, and tvecm_bayes {tvecm_bayes.__version__} reads formats up "
        f"to {FORMAT_VERSION}. Upgrade tvecm_bayes."
    )


@taken_before()
def _rebuild(tree: xr.DataTree, version: int) -> Fit[Any]:
    specification = json.loads(tree.attrs.pop(_SPECIFICATION), object_hook=_decode)
    arguments = specification["arguments"]
    for name in specification["frames"]:
        arguments[name] = tree[f"{_DATA}/{name}/values"].to_pandas()
    for name, words in specification.get("before_frames", {}).items():
        arguments[name] = [*words, arguments[name]]
    kind = getattr(tvecm_bayes, one_of("model", specification["model"], dir(tvecm_bayes)))
    if not issubclass(kind, Model):
        raise ValueError(f"{kind.__name__} is not a model")
    if version == 1:
        _keep_calendar_of_format_1(arguments, specification["frames"][0])
    model = _as_fitted(kind, {**kind._EARLIER_DEFAULTS, **arguments})
    if model._found_in_data() != (found := specification.get("found_in_data", {})):
        model = model.replace(**found)
    if dict(model.priors) != specification["priors_in_force"]:
        model = model.replace(priors=specification["priors_in_force"])
    if "posterior" not in tree.children:
        raise KeyError("posterior")
    fit: Any = model._as_fit(tree.drop_nodes([_DATA, _ORIGIN], errors="ignore"))
    if _ORIGIN not in tree.children:
        return fit
    origin = tree.children[_ORIGIN].copy(inherit=False)
    del origin.attrs[_VERSION]
    origin.name = None
    return fit._tied_to(_rebuild(origin, version))


def _as_fitted(kind: type[Model], arguments: dict[str, Any]) -> Model:
    """Its prices were taken once, so accept whatever today's checks would refuse in them."""
    try:
        return kind(**arguments)
    except ImplausiblePricesError as error:
        remedy = {"accept": [*accepted(arguments.get("accept")), error.kind]}
        return _as_fitted(kind, arguments | (remedy if error.kind else {"log": False}))


def _keep_calendar_of_format_1(arguments: dict[str, Any], data: str) -> None:
    """Such fits took closures, and the jumps in year-and-period numbers, as missing prices."""
    prices = arguments[data]
    if prices.index.dtype.kind == "i" and conversion_to_dates(numbers := prices.index.to_numpy()):
        step = np.gcd.reduce(np.diff(numbers))
        arguments[data] = prices.reindex(np.arange(numbers[0], numbers[-1] + 1, step))
    elif arguments.get("stretches", ()) is None and trading_sessions(
        price_table(prices, log=False)
    ):
        arguments["stretches"] = pd.Series(0, prices.index)


def _mapped(tree: xr.DataTree, change: Callable[[xr.Dataset], xr.Dataset]) -> xr.DataTree:
    groups = {node.path: change(node.to_dataset(inherit=False)) for node in tree.subtree}
    return xr.DataTree.from_dict(groups)


def _in_utc(dataset: xr.Dataset) -> xr.Dataset:
    """netCDF has no time zones, so the zone goes into an attribute."""
    zoned = {
        name: (name, times.tz_convert(None), {_ZONE: zone_name(times)})
        for name, times in dataset.indexes.items()
        if zone_of(times) is not None
    }
    return dataset.assign_coords(zoned)


def _restored(dataset: xr.Dataset) -> xr.Dataset:
    """Forget how the file stored it, and give labels the type that they were saved with."""
    text = {k: v.astype(str) for k, v in dataset.coords.items() if v.dtype.kind in "OT"}
    zoned = {
        name: in_zone(times.to_numpy(), times.attrs[_ZONE])
        for name, times in dataset.coords.items()
        if _ZONE in times.attrs
    }
    return dataset.assign_coords(text | zoned).drop_encoding()


def _is_numeric(variable: xr.DataArray) -> bool:
    return variable.dtype.kind in "fi" and variable.ndim > 0 and variable.size > 0


def _encode(prior: Prior) -> dict[str, Any]:
    return {"distribution": prior.distribution, "parameters": dict(prior.parameters)}


def _decode(value: dict[str, Any]) -> Any:
    if value.keys() == {"distribution", "parameters"}:
        return Prior(value["distribution"], **value["parameters"])
    return value
