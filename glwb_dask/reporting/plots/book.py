"""Pictures of a book: its totals by group and by stress, and its policies against moneyness and age."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from glwb_dask.reporting.book_totals import ERROR_OF, groupings, totals
from glwb_dask.reporting.plots.by_year import over_years
from glwb_dask.reporting.plots.canvas import COLOURS, MARKERS, Picture, columns_for
from glwb_dask.reporting.plots.curves import label_ticks, lines
from glwb_dask.reporting.plots.facets import Facets, varying
from glwb_dask.reporting.plots.fans import shorten_amounts
from glwb_dask.reporting.wording import with_shocks_in_words, with_units
from glwb_dask.store.layout import Status

_SHOWN = (
    "market_risk_benefit",
    "guarantee_value",
    "crediting_cost",
    "guarantee_delta",
    "equity_delta",
    "rho",
    "vega",
    "price",
)
_MOST_SHOWN, _BINS, _MOST_BARS = 4, 20, 40
_AGAINST = {"moneyness": "Account over base, before any stress", "attained_age": "Age today (years)"}


def book_pictures(results: xr.Dataset) -> list[Picture]:
    whole, pictures = totals(results), []
    names = [name for name in _SHOWN if name in whole and whole[name].notnull().any()][:_MOST_SHOWN]
    if names and (stresses := varying(whole[names[0]])) and whole.sizes[stresses[-1]] <= _MOST_BARS:
        pictures.append(_bars(whole, names, str(stresses[-1]), "The whole book, side by side"))
    pictures += [_bars(totals(results, by), names, by, f"By {by}") for by in groupings(results) if names]
    if "policy" in results.dims:
        if shown := [name for name in _SHOWN if name in results]:
            pictures += _against(results, results[shown[0]])
        elif scalars := [results[n] for n in results.attrs["outputs"] if results[n].dims == results["status"].dims]:
            pictures += _against(results, scalars[0])
        if "run_off" in results:
            whole = whole.assign(run_off=results["run_off"].mean("policy", keep_attrs=True))
    for array in (array for array in whole.values() if array.notnull().any()):
        if "projection_year" in array.dims:
            pictures += over_years(results, array)
        elif "maturity" in array.dims:
            pictures.append(lines(results, array, "maturity", None))
    return pictures


def _bars(summed: xr.Dataset, names: list[str], along: str, title: str) -> Picture:
    facets = Facets.of(summed, summed[names[0]], [along], most_panels=1)
    summed = with_shocks_in_words(summed)

    def draw(name: str, axes: Axes) -> None:
        series = facets.series(summed[name], facets.panels[0])
        width = 0.8 / len(series)
        for at, (label, values) in enumerate(series):
            places = np.arange(len(values)) + width * (at + 0.5) - 0.4
            axes.bar(places, values, width, color=COLOURS[at], label=label)
            if ERROR_OF.get(name) in summed:
                errors = facets.series(summed[ERROR_OF[name]], facets.panels[0])[at][1]
                axes.errorbar(places, values, errors, fmt="none", ecolor="black", elinewidth=0.8)
        label_ticks(axes, summed[along].values, columns_for(len(names), 3))
        axes.axhline(0, color="black", linewidth=0.6)
        axes.set(title=summed[name].attrs["long_name"], xlabel=summed[along].attrs.get("long_name", along))
        axes.set_ylabel(with_units({**summed[name].attrs, "long_name": "Total"}))
        shorten_amounts(axes.yaxis, summed[name].values)

    panels = [partial(draw, name) for name in names]
    return Picture(title, panels, facets.remarks, str(facets.hue or ""), share_y=False, most_columns=3)


def _against(results: xr.Dataset, array: xr.DataArray) -> list[Picture]:
    """Means over bands that hold equal numbers of policies."""
    if not all(name in results.coords for name in (*_AGAINST, "total_base")):
        return []
    array, is_money = array.where(results["status"] == Status.DONE), array.attrs["units"].startswith("currency")
    facets = Facets.of(results, array, ["policy"], most_panels=1)
    weights = results["total_base"].values / 100 if is_money else np.ones(array.sizes["policy"])

    def draw(name: str, axes: Axes) -> None:
        along = results[name].values
        edges = np.unique(np.nanquantile(along, np.linspace(0, 1, _BINS + 1)[1:-1]))
        for at, (label, values) in enumerate(facets.series(array, facets.panels[0])):
            known = np.isfinite(values.values) & np.isfinite(along) & (weights > 0)
            bands = edges.searchsorted(along[known])
            sums: Any = np.array(
                [np.bincount(bands, part[known]) for part in (along * weights, values.values, weights)]
            )
            sums = sums[:, sums[2] > 0]
            axes.plot(*sums[:2] / sums[2], marker=MARKERS[at], color=COLOURS[at], label=label)
        axes.set(xlabel=_AGAINST[name], ylabel="Mean, per 100 of base" if is_money else "Mean")

    title, panels = f"{array.attrs['long_name']} against moneyness and age", [partial(draw, name) for name in _AGAINST]
    return [Picture(title, panels, facets.remarks, str(facets.hue or ""))] if array.notnull().any() else []
