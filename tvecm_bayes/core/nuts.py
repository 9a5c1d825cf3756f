"""Sample a graph with PyMC's own samplers."""

from typing import Any

import xarray as xr


def sample_graph(graph: Any, *, draws: int, chains: int, **settings: Any) -> xr.DataTree:
    """Run ``pm.sample``, which returns what it has when interrupted. That must not pass."""
    import pymc as pm

    given = {name: value for name, value in settings.items() if value is not None}
    if "target_accept" in given:
        given["nuts"] = {"target_accept": given.pop("target_accept")}
    try:
        tree = pm.sample(
            draws,
            chains=chains,
            model=graph,
            compute_convergence_checks=False,
            nuts_sampler="pymc",
            quiet=not given.get("progressbar", True),
            **given,
        )
    except ValueError as error:
        if "Not enough samples" not in str(error):
            raise
        raise KeyboardInterrupt("Sampling was interrupted, so there is no fit.") from None
    sizes = tree["posterior"].sizes
    if (sizes["chain"], sizes["draw"]) != (chains, draws):
        raise KeyboardInterrupt("Sampling was interrupted, so there is no fit.")
    return tree
