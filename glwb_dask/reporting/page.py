"""The HTML report: one file that needs no network and runs no script."""

import base64
import io
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import xarray as xr
from jinja2 import Environment, PackageLoader, StrictUndefined

from glwb_dask.errors import InputError
from glwb_dask.reporting.analysis import derived, sobol_indices
from glwb_dask.reporting.book_totals import book_dim, book_tables, left_out_table, steps_as_cases, with_shortfall
from glwb_dask.reporting.change_tables import change_tables
from glwb_dask.reporting.comparison import Comparison, compare
from glwb_dask.reporting.forking import map_on_cores
from glwb_dask.reporting.headline import Headline, headline_of
from glwb_dask.reporting.inputs import Assumption, assumptions_of, input_tables, uses_recalled_health
from glwb_dask.reporting.pivot import Pivot
from glwb_dask.reporting.plots.canvas import Picture, save
from glwb_dask.reporting.plots.choice import ERRORS, main_outputs, pictures_of
from glwb_dask.reporting.projection_tables import of_today, projection_tables
from glwb_dask.reporting.wording import with_shocks_in_words
from glwb_dask.store.contents import Contents, checked_attributes, is_copy
from glwb_dask.store.dataset import load_results
from glwb_dask.store.location import Location
from glwb_dask.store.summary import Summary

_MOST_TABLE_ROWS = 200
_ON_THE_PAPERS_HEALTH = (
    "The health coefficients are those of the paper's chain, as a language model recalled them. They have not been "
    "checked against Pritchard's (2006) printed table. Use your own table for real pricing."
)


@dataclass(frozen=True)
class _Section:
    results: xr.Dataset
    summary: Summary
    headline: Headline
    lead: list[Pivot]
    """The tables that come before the pictures."""
    images: list[tuple[str, str]]
    tables: list[Pivot]
    comparison: Comparison | None
    inputs: list[Pivot]
    assumptions: list[Assumption]


def render_report(sources: Sequence[str | xr.Dataset]) -> str:
    """From stores, or from datasets that are loaded."""
    environment = Environment(
        loader=PackageLoader("glwb_dask.reporting", ""),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    sections = map_on_cores(_section, sources)
    warnings = [
        f"{section.results.attrs['title']}: {warning}" if len(sections) > 1 else warning
        for section in sections
        for warning in section.headline.warnings
    ]
    warnings += [_ON_THE_PAPERS_HEALTH] * any(uses_recalled_health(section.results) for section in sections)
    # A change has the most to say: the closing figure, and its move.
    leading = max(sections, key=lambda own: ("change" in own.results.attrs, bool(own.headline.figures)))
    headline = Headline(leading.headline.figures, warnings)
    return environment.get_template("report.html.jinja").render(sections=sections, headline=headline)


def _section(source: str | xr.Dataset) -> _Section:
    results, published = load_results(source) if isinstance(source, str) else source, None
    if isinstance(source, str) and not is_copy(checked_attributes(location := Location(source))):
        published = Contents(location).inputs()["published"]
    summary = Summary.of_results(results)
    lead, tables = _lead_and_tables(results)
    return _Section(
        results=results,
        summary=summary,
        headline=headline_of(results, summary),
        lead=lead,
        images=[(picture.title, _encoded(picture)) for picture in pictures_of(results)],
        tables=tables,
        comparison=compare(results, published) if published else None,
        inputs=input_tables(results),
        assumptions=assumptions_of(results),
    )


def _lead_and_tables(results: xr.Dataset) -> tuple[list[Pivot], list[Pivot]]:
    if "change" in results.attrs:
        tables = change_tables(results)
        return tables[:1], tables[1:]
    on_paths = projection_tables(steps_as_cases(results)) if "projection" in results.attrs else []
    if not book_dim(results):
        return on_paths[:1], [*on_paths[1:], *_tables(of_today(results))]
    book = steps_as_cases(of_today(results))
    whole, details = book_tables(book)
    lead = with_shortfall([*on_paths[:1], *whole], book)
    return [*lead, *left_out_table(book)], with_shortfall([*on_paths[1:], *details], book)


def _encoded(picture: Picture) -> str:
    save([picture], image := io.BytesIO(), "png", dpi=130)
    return base64.b64encode(image.getvalue()).decode()


def _tables(results: xr.Dataset) -> list[Pivot]:
    tables = [Pivot.of(with_shocks_in_words(array), _MOST_TABLE_ROWS) for array in derived(results).values()]
    in_words = with_shocks_in_words(results)
    for name in main_outputs(results):
        with suppress(InputError):
            with_errors = sobol_indices(results, name).reset_coords(["first_order_error", "total_error"])
            indices = with_errors.to_dataarray("index")
            tables.append(
                Pivot.of(
                    indices.transpose(..., "index").assign_attrs(long_name=f"Sobol indices of {name}"), _MOST_TABLE_ROWS
                )
            )
        tables.append(Pivot.of(in_words[name], _MOST_TABLE_ROWS, in_words.get(ERRORS.get(name, ""))))
    return tables
