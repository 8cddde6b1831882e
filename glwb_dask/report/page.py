"""The HTML report: one file that needs no network and runs no script."""

import base64
import io
import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import xarray as xr
from jinja2 import Environment, PackageLoader, StrictUndefined

from glwb_dask.errors import InputError
from glwb_dask.report.analysis import derived, sobol_indices
from glwb_dask.report.book_totals import book_dim, book_tables, left_out_table, shortfall, steps_as_cases
from glwb_dask.report.comparison import Comparison, compare
from glwb_dask.report.forking import map_on_cores
from glwb_dask.report.plots.canvas import Picture, save
from glwb_dask.report.plots.choice import ERRORS, main_outputs, pictures_of
from glwb_dask.report.projection_tables import of_today, projection_tables
from glwb_dask.report.tables import Pivot
from glwb_dask.report.wording import label_text, with_units
from glwb_dask.store.contents import Contents, checked_attributes, is_copy
from glwb_dask.store.dataset import load_results
from glwb_dask.store.location import Location
from glwb_dask.store.summary import Summary

_MOST_TABLE_ROWS, _MOST_AXIS_LABELS = 200, 12


@dataclass(frozen=True)
class _Section:
    results: xr.Dataset
    summary: Summary
    images: list[tuple[str, str]]
    tables: list[Pivot]
    comparison: Comparison | None
    assumptions: list[tuple[str, str, str, bool]]
    """Name, value, meaning, and whether it is the default."""

    lead: list[Pivot]
    """For a book: the tables that come before the pictures."""
    shortfall: str

    @property
    def uses_built_in_health(self) -> bool:
        base = self.results.attrs["base"] | dict.fromkeys(
            self.results.attrs.get("book", {}).get("settings", []), "the book"
        )
        return base.get("health_table", "an axis") is None and base.get("life_table", "an axis") is None


def render_report(stores: Sequence[str]) -> str:
    environment = Environment(
        loader=PackageLoader("glwb_dask.report", ""),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("report.html.jinja").render(sections=map_on_cores(_section, stores))


def _section(store: str) -> _Section:
    results, published = load_results(store), None
    if not is_copy(checked_attributes(location := Location(store))):
        published = Contents(location).inputs()["published"]
    today = of_today(results)
    book = steps_as_cases(today) if (is_book := bool(book_dim(results))) else today
    tables = book_tables(book) if is_book else _tables(today)
    on_paths = projection_tables(steps_as_cases(results)) if "projection" in results.attrs else []
    return _Section(
        results,
        Summary.of_results(results),
        [(picture.title, _encoded(picture)) for picture in pictures_of(results)],
        tables[is_book:],
        compare(results, published) if published else None,
        _assumptions(results),
        [*on_paths, tables[0], *left_out_table(book)] if is_book else on_paths,
        shortfall(book) if is_book else "",
    )


def _encoded(picture: Picture) -> str:
    save([picture], image := io.BytesIO(), "png", dpi=130)
    return base64.b64encode(image.getvalue()).decode()


def _tables(results: xr.Dataset) -> list[Pivot]:
    tables = [Pivot.of(array, _MOST_TABLE_ROWS) for array in derived(results).values()]
    for name in main_outputs(results):
        with suppress(InputError):
            with_errors = sobol_indices(results, name).reset_coords(["first_order_error", "total_error"])
            indices = with_errors.to_dataarray("index")
            tables.append(
                Pivot.of(
                    indices.transpose(..., "index").assign_attrs(long_name=f"Sobol indices of {name}"), _MOST_TABLE_ROWS
                )
            )
        tables.append(Pivot.of(results[name], _MOST_TABLE_ROWS, results.get(ERRORS.get(name, ""))))
    return tables


def _assumptions(results: xr.Dataset) -> list[tuple[str, str, str, bool]]:
    def text(value: Any) -> str:
        return json.dumps(value, ensure_ascii=False) if isinstance(value, dict | list) else label_text(value)

    rows = []
    for name, details in results.attrs["parameters"].items():
        if name in results.attrs.get("book", {}).get("settings", []):
            rows.append((name, "from the book", with_units(details), False))
        elif name in results.coords:
            labels = list(dict.fromkeys(results[name].values.tolist()))
            shown = ", ".join(map(text, labels[:_MOST_AXIS_LABELS])) + ", …" * (len(labels) > _MOST_AXIS_LABELS)
            rows.append((name, f"varies: {shown}", with_units(details), False))
        elif (value := results.attrs["base"].get(name)) is not None and name not in results.attrs["unused_settings"]:
            rows.append(
                (
                    name,
                    text(value),
                    with_units(details),
                    details["default"] in (value, None) and not isinstance(value, dict | list),
                )
            )
    return rows
