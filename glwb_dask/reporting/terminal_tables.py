"""What a run prints of its results."""

from glwb_dask.reporting.book_totals import book_dim, steps_as_cases, totals, totals_table
from glwb_dask.reporting.change_tables import change_tables
from glwb_dask.reporting.projection_tables import of_today, projection_tables
from glwb_dask.reporting.tables import as_text, pivot_text
from glwb_dask.store.contents import KnownLabels
from glwb_dask.store.dataset import load_results, open_store
from glwb_dask.store.location import Location

_MOST_PRINTED_CELLS = 2000


def results_text(location: Location, known_labels: KnownLabels | None = None) -> str:
    results, parts = open_store(location, known_labels), []
    if "change" in results.attrs:
        tables = [table for table in change_tables(results) if table.column_labels]
        return "\n\n".join(f"{table.title}\n{as_text(table)}" for table in tables)
    today = of_today(results)
    if book_dim(results):
        parts.append(as_text(totals_table(totals(steps_as_cases(today)), "")))
    elif results["status"].size <= _MOST_PRINTED_CELLS:
        parts.append(pivot_text(load_results(location, today)))
    if "projection" in results.attrs:
        tables = projection_tables(steps_as_cases(results))
        parts += [f"{table.title}\n{as_text(table)}\n{table.remark}" for table in tables[:1]]
    return "\n\n".join(filter(None, parts))
