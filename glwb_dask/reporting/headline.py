"""What a report opens with: the date, the figure, its change and the warnings."""

from typing import NamedTuple

import xarray as xr

from glwb_dask.reporting.analysis import notes_on_indices
from glwb_dask.reporting.book_totals import ERROR_OF, VALUED, book_dim, shortfall, steps_as_cases, totals
from glwb_dask.reporting.change_tables import in_total, measures_in
from glwb_dask.reporting.projection_tables import of_today, projection_warnings
from glwb_dask.reporting.stresses import MEASURES, base_position
from glwb_dask.reporting.wording import amount_decimals, amount_text, as_sentence
from glwb_dask.store.summary import Summary

_MOST_READINGS = 50


class Headline(NamedTuple):
    figures: dict[str, str]
    """By their titles. Only a book has any."""
    warnings: list[str]


def headline_of(results: xr.Dataset, summary: Summary) -> Headline:
    warnings = [f"{summary}."] * bool(summary.counts["pending"] or summary.counts["failed"])
    figures = {}
    if "change" in results.attrs:
        figures = _of_change(results)
    elif book_dim(results):
        book = steps_as_cases(of_today(results))
        figures = _of_book(book)
        warnings.append(as_sentence(shortfall(book)))
    readings = list(results.attrs.get("readings", {}).values())[:_MOST_READINGS]
    warnings += [summary.releases, *projection_warnings(results), *notes_on_indices(results)]
    warnings += results.attrs.get("notes", [])
    warnings += [warning for of_file in readings for warning in of_file]
    return Headline(figures, list(dict.fromkeys(filter(None, warnings))))


def _text(amount: xr.DataArray, like: xr.DataArray) -> str:
    return amount_text(float(amount), amount_decimals([like])) if amount.notnull() else "not known"


def _of_change(results: xr.Dataset) -> dict[str, str]:
    described = results.attrs["change"]
    figures = {"Valuation date": described["closing_date"]}
    for lines in (in_total(results[name]) for name in measures_in(results)[:1]):
        if {"opening", "closing"} <= set(lines["movement"].values.tolist()):
            opening, closing = (lines.sel(movement=end) for end in ("opening", "closing"))
            figures[lines.attrs["long_name"]] = _text(closing, lines)
            figures[f"Change since {described['opening_date']}"] = "+" * bool(closing > opening) + _text(
                closing - opening, lines
            )
    return figures


def _of_book(results: xr.Dataset) -> dict[str, str]:
    date, whole = results.attrs["book"]["facts"].get("Valuation date"), totals(results)
    figures = {"Valuation date": date} if date else {}
    base = base_position(results, whole[VALUED].dims)
    for name in [name for name in MEASURES if name in whole and base is not None][:1]:
        error = whole.get(ERROR_OF.get(name))
        margin = (
            f" ± {_text(error.isel(base), whole[name])}" if error is not None and error.isel(base).notnull() else ""
        )
        figures[whole[name].attrs["long_name"]] = _text(whole[name].isel(base), whole[name]) + margin
    return figures | {"Policies": f"{results.attrs['book']['policies']:,}"}
