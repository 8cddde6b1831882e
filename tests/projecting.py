"""Projections in this process."""

import numpy as np
import xarray as xr

import glwb_dask as glwb
from glwb_dask.errors import Infeasible
from glwb_dask.sweep.defining.file import load_sweep
from glwb_dask.valuation.outputs import PROJECTED
from glwb_dask.valuation.projections.project import project_policy


def project(settings, **projection):
    sweep = load_sweep({"base": settings, "projection": projection})
    outcome = project_policy(sweep.base, sweep.projection, sweep.outputs, sweep.labels)
    if outcome.reason:
        raise Infeasible(outcome.reason)
    arrays = {name: (output.dims, outcome.values[name]) for name, output in PROJECTED.items() if name in sweep.outputs}
    coords = {"month": sweep.projection.stored_months, "leg": list(sweep.labels.leg)}
    return xr.Dataset(arrays | {"status": 1}, coords, {"projection": sweep.projection.described()})


def mean_loss_scores(settings, seed):
    """With no premium: the mean loss over its standard error, at 24 dates. A large mixture needs a coarser grid."""
    paths = {"years": 12, "every": "6M", "generate": {"paths": 2000, "seed": seed}}
    try:
        found = project(settings, **paths)
    except Infeasible:
        found = project(settings | {"resolution": "draft"}, **paths)
    loss = glwb.capital(found).loss.isel(month=slice(1, None))
    return (loss.mean("path") / (loss.std("path") / np.sqrt(loss.sizes["path"]) + 2e-3)).values
