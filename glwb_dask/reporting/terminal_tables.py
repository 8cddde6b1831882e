"""What a run prints of its results."""

import numpy as np

from glwb_dask.reporting.pivot import Quantity, as_text, pivot_text
from glwb_dask.reporting.wording import as_sentence
from glwb_dask.store.contents import Contents, KnownLabels
from glwb_dask.store.layout import Layout, Status, order_of_labels
from glwb_dask.store.location import Location

_MOST_PRINTED_CELLS = 2000


def results_text(location: Location, layout: Layout) -> str:
    """`layout` is the run's own. The store may hold more."""
    if (
        "step" in layout.dims
        or layout.attrs["sobol_settings"]
        or layout.attrs.keys() & {"book", "change", "projection"}
    ):
        # Totals need no policy's id or labels, which take half a second to read for a million.
        known = layout.policy_labels
        positions = {name: np.arange(len(labels)) for name, labels in known.items() if labels.dtype == object}
        return _text_of_dataset(location, known | positions)
    contents = Contents(location)
    if contents.layout.size > _MOST_PRINTED_CELLS:
        return ""
    is_done = contents.read("status") == Status.DONE
    return pivot_text(_quantity(contents, name, is_done) for name in contents.layout.outputs)


def _quantity(contents: Contents, output: str, is_done: np.ndarray) -> Quantity:
    """As `open_results` has it. Importing xarray for that would be a quarter of a small sweep's time."""
    layout = contents.layout
    values = contents.read(output)
    if np.isnan(values[is_done]).any():
        raise contents.location.lost_values(output)
    dims, labels = layout.dims + layout.outputs[output].inner_dims, {}
    for axis, dim in enumerate(dims):
        order = order_of_labels(layout.coords[dim].values, layout.attrs["label_order"].get(dim, []))
        labels[dim] = layout.coords[dim].values[order]
        values = values.take(order, axis)
    return Quantity(output, values, dims, labels, layout.outputs[output].attrs)


def _text_of_dataset(location: Location, known_labels: KnownLabels) -> str:
    from glwb_dask.reporting.analysis import notes_on_indices
    from glwb_dask.reporting.book_totals import book_dim, shortfall, steps_as_cases, totals, totals_table
    from glwb_dask.reporting.change_tables import change_tables
    from glwb_dask.reporting.projection_tables import of_today, projection_tables
    from glwb_dask.store.dataset import load_results, open_store

    results, parts = open_store(location, known_labels), []
    if "change" in results.attrs:
        tables = [table for table in change_tables(results) if table.column_labels]
        return "\n\n".join(f"{table.title}\n{as_text(table)}" for table in tables)
    today = of_today(results)
    if book_dim(results):
        parts.append(as_text(totals_table(totals(steps_as_cases(today)), "")))
    elif results["status"].size <= _MOST_PRINTED_CELLS:
        today = load_results(location, today)
        parts.append(pivot_text(Quantity.of(today[name]) for name in today.attrs["outputs"]))
    parts += notes_on_indices(today)
    if "projection" in results.attrs:
        tables = projection_tables(steps_as_cases(results))
        parts += [f"{table.title}\n{as_text(table)}\n{table.remark}" for table in tables[:1] if table.column_labels]
    if book_dim(results):
        parts.append(as_sentence(shortfall(steps_as_cases(today))))
    return "\n\n".join(filter(None, parts))
