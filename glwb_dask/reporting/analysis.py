"""Quantities derived from a results dataset."""

import numpy as np
import xarray as xr

from glwb_dask.errors import InputError, listed
from glwb_dask.store.layout import Status

TWO_WAY_PARTS = {
    "rate_effect": "Rate effect",
    "distribution_effect": "Distribution effect",
    "interaction": "Interaction",
    "total": "Total change",
}
_SOBOL_NAMES = {
    "first_order": "First order",
    "total": "Total",
    "first_order_error": "Error of the first order",
    "total_error": "Error of the total",
}
_RESAMPLES = 200


class IncompleteSample(InputError):
    """A design for Sobol indices lacks some values."""


def require(results: xr.Dataset, *outputs: str) -> None:
    for output in outputs:
        if output not in results:
            raise InputError(
                f'these results have no {output}. Add "{output}" to outputs in the sweep and run it again.'
            )


def _numbers_of(results: xr.Dataset) -> xr.Dataset:
    """What describes one scenario says nothing of a quantity derived from several."""
    return results.drop_vars(["message", "release"], errors="ignore")


def _require_label(results: xr.Dataset, dim: str, label: object) -> None:
    if dim not in results.dims or label not in results[dim].values.tolist() or results.sizes[dim] < 2:
        raise InputError(f"this needs {dim} as a [grid] axis, with {label!r} and at least one other value.")


def marginal_ltc_value(results: xr.Dataset) -> xr.DataArray:
    """The price less the price without LTC cover.

    Needs the output `price` and an `ltc_rate` axis that includes 0. With
    `account_fee = { fair_at = { ltc_rate = 0 } }` this is the paper's V₀(c) − P.
    """
    require(results := _numbers_of(results), "price")
    _require_label(results, "ltc_rate", 0)
    marginal = results["price"] - results["price"].sel(ltc_rate=0, drop=True)
    marginal.attrs = {"long_name": "Marginal value of LTC cover", "units": "currency"}
    return marginal.rename("marginal_ltc_value")


def two_way_split(results: xr.Dataset, benchmark: str = "gbm") -> xr.Dataset:
    """Split each fair fee's distance from the `benchmark` fund with deterministic rates, in basis points.

    `rate_effect` comes from stochastic rates alone, `distribution_effect` from the fund's law alone, and `interaction`
    is the rest of `total`. Needs the output `fair_fee_bps`, a `model` axis with the benchmark, and a `rate_volatility`
    axis with 0. That axis loses its 0, and is dropped if one value is left.
    """
    require(results := _numbers_of(results), "fair_fee_bps")
    _require_label(results, "model", benchmark)
    _require_label(results, "rate_volatility", 0)
    fixed, fee = (
        results["fair_fee_bps"].sel(rate_volatility=0, drop=True),
        results["fair_fee_bps"].drop_sel(rate_volatility=0),
    )
    fee = fee.squeeze("rate_volatility") if fee.sizes["rate_volatility"] == 1 else fee
    origin = fixed.sel(model=benchmark, drop=True)
    rate, distribution, total = fee.sel(model=benchmark, drop=True) - origin, fixed - origin, fee - origin
    split = xr.Dataset({"fair_fee_bps": fee})
    for (name, long_name), part in zip(
        TWO_WAY_PARTS.items(), (rate, distribution, total - rate - distribution, total), strict=True
    ):
        split[name] = part.broadcast_like(fee).transpose(*fee.dims)
        split[name].attrs = {"long_name": long_name, "units": "bp"}
    return split


def sobol_indices(results: xr.Dataset, output: str = "price") -> xr.Dataset:
    """The `first_order` and `total` Sobol indices of an output, along a dimension `setting`.

    The coordinates `first_order_error` and `total_error` are the half-widths of their 95% intervals.
    Needs a `[sample]` sweep with `indices = true`, and a value at every point.
    """
    require(results := _numbers_of(results), output)
    settings = results.attrs.get("sobol_settings")
    if not settings or "sample" not in results.dims:
        raise InputError("Sobol indices need a sweep with indices = true under [sample].")
    stride = len(settings) + 2
    count = results.sizes["sample"] // stride
    if count & (count - 1) or not np.array_equal(results["sample"], np.arange(1, count * stride + 1)):
        raise InputError("Sobol indices need the whole sample axis. Select along other axes only.")
    _require_every_point(results, output)
    from scipy import stats  # It takes a second, and every report asks whether there are indices.

    values = results[output].transpose(..., "sample")
    design = values.values.reshape(-1, count, stride).transpose(2, 0, 1)
    indices = np.full((len(_SOBOL_NAMES), design.shape[1], len(settings)), np.nan)
    for position in range(design.shape[1]):
        a, b, mixed = design[0, [position]], design[1, [position]], design[2:, [position]]
        found = stats.sobol_indices(func={"f_A": a, "f_B": b, "f_AB": mixed}, n=count)
        indices[:2, position] = np.ravel(found.first_order), np.ravel(found.total_order)
        indices[2:, position] = _half_widths(design[:, position])
    rest = values.isel(sample=0, drop=True)
    dataset = xr.Dataset(
        {
            name: ((*rest.dims, "setting"), index.reshape(*rest.shape, -1), {"long_name": long_name, "units": "1"})
            for (name, long_name), index in zip(_SOBOL_NAMES.items(), indices, strict=True)
        },
        {**rest.coords, "setting": list(settings)},
    )
    return dataset.set_coords(["first_order_error", "total_error"])


def notes_on_indices(results: xr.Dataset) -> list[str]:
    """Why some outputs of a design have no Sobol indices."""
    notes = []
    for output in results.attrs["outputs"] if results.attrs.get("sobol_settings") and "sample" in results.dims else ():
        try:
            _require_every_point(results, output)
        except IncompleteSample as refusal:
            notes.append(str(refusal))
    return notes


def _require_every_point(results: xr.Dataset, output: str) -> None:
    values = results[output].transpose("sample", ...)
    lacks = ~np.isfinite(values.values).reshape(values.sizes["sample"], -1).all(axis=1)
    if not lacks.any():
        return
    start = f"Sobol indices need {output} at every point, and {lacks.sum():,} of {len(lacks):,} have none"
    if "status" in results and results["status"].isin([Status.PENDING.value, Status.FAILED.value]).any():
        raise IncompleteSample(f"{start}: some are pending or failed. Run the sweep again.")
    raise IncompleteSample(f"{start}, for they are infeasible. {_range_to_narrow(results, lacks)}")


def _range_to_narrow(results: xr.Dataset, lacks: np.ndarray) -> str:
    """The one cut of one setting's range that leaves out all the points that lack a value, and the fewest others."""
    cuts = []
    for name in results.attrs["sobol_settings"]:
        along = results[name].values
        lowest, highest = along[lacks].min(), along[lacks].max()
        cuts.append(((along < lowest).sum(), name, f"{lowest:.4g} or more"))
        cuts.append(((along > highest).sum(), name, f"{highest:.4g} or less"))
    kept, name, where = max(cuts)
    if not kept:
        return f"Narrow the ranges of {listed(results.attrs['sobol_settings'])} under [sample.ranges]."
    return f"In all of them {name} is {where}: narrow its range under [sample.ranges]."


def _half_widths(design: np.ndarray) -> np.ndarray:
    """[first order or total, setting], by resampling design[A, B and each mixture, point]."""
    random, estimates = np.random.default_rng(0), []
    for _ in range(_RESAMPLES):
        resampled = design[:, random.integers(design.shape[1], size=design.shape[1])]
        a, b, *mixed = resampled - resampled[:2].mean()
        variance = max(np.var([a, b]), 1e-300)
        estimates.append([np.mean(b * (mixed - a), axis=1), np.mean((a - mixed) ** 2, axis=1) / 2] / np.array(variance))
    return 1.96 * np.std(estimates, axis=0)


def derived(results: xr.Dataset) -> dict[str, xr.DataArray]:
    """What the shape of a sweep shows it was run for."""
    found = {}
    fee = results.attrs["base"].get("account_fee")
    try:
        if isinstance(fee, dict) and fee["fair_at"].get("ltc_rate") == 0:
            found["marginal_ltc_value"] = marginal_ltc_value(results)
    except InputError:
        pass
    try:
        split = two_way_split(results)
    except InputError:
        return found
    return found | {name: split[name] for name in TWO_WAY_PARTS}
