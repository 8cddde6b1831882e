"""One quantity as a table, with a dimension across the top. It needs no xarray, which is slow to import."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from glwb_dask.reporting.wording import decimals_for, label_text, number_text, with_units

if TYPE_CHECKING:
    import xarray as xr

_MOST_COLUMNS, _MOST_PRINTED_ROWS = 12, 100
_ALWAYS_DOWN = ("parameter", "step", "case", "sample", "policy")
ON_ERRORS = "After ±: the estimated discretisation error, or for Monte Carlo the 95% half-width."


class Quantity(NamedTuple):
    name: str
    values: np.ndarray
    dims: tuple[str, ...]
    labels: Mapping[str, np.ndarray]
    """By dimension. Those of `step` are its values, as [parameter, step]."""
    attrs: dict[Any, Any]

    @classmethod
    def of(cls, array: "xr.DataArray") -> "Quantity":
        dims = tuple(map(str, array.dims))
        labels = {dim: array["value" if dim == "step" else dim].values for dim in dims}
        return cls(str(array.name), array.values, dims, labels, array.attrs)

    def as_rows(self, down: list[str], across: list[str]) -> np.ndarray:
        values = self.values.transpose([self.dims.index(dim) for dim in down + across])
        return values.reshape(-1, values.shape[-1] if across else 1)


@dataclass(frozen=True)
class Pivot:
    title: str
    key_names: list[str]
    across: str
    column_labels: list[str]
    rows: list[tuple[list[str], list[str]]]
    omitted: int
    remark: str = ""

    @classmethod
    def of(cls, array: "xr.DataArray", most_rows: int, errors: "xr.DataArray | None" = None) -> "Pivot":
        return cls.of_quantity(Quantity.of(array), most_rows, None if errors is None else Quantity.of(errors))

    @classmethod
    def of_quantity(cls, quantity: Quantity, most_rows: int, errors: Quantity | None = None) -> "Pivot":
        sizes = dict(zip(quantity.dims, quantity.values.shape, strict=True))
        narrow = [dim for dim in sizes if sizes[dim] <= _MOST_COLUMNS and dim not in _ALWAYS_DOWN]
        across = ([dim for dim in narrow if sizes[dim] > 1] or narrow)[-1:]
        down = [dim for dim in sizes if dim not in across]
        decimals = decimals_for(quantity.values, quantity.attrs)
        values = quantity.as_rows(down, across)
        margins = None if errors is None else errors.as_rows(down, across)
        rows: list[tuple[list[str], list[str]]] = []
        for row, index in zip(range(most_rows), product(*(range(sizes[dim]) for dim in down)), strict=False):
            at = dict(zip(down, index, strict=True))
            keys = [quantity.labels[dim][(at["parameter"], at[dim]) if dim == "step" else at[dim]] for dim in down]
            cells = [number_text(value, decimals) for value in values[row]]
            if margins is not None:
                cells = [c if math.isnan(m) else f"{c} ± {m:.2g}" for c, m in zip(cells, margins[row], strict=True)]
            if "step" not in down or label_text(keys[down.index("step")]):
                rows.append(([label_text(key) for key in keys], cells))
        return cls(
            with_units(quantity.attrs, quantity.name),
            ["value" if dim == "step" else dim for dim in down],
            across[0] if across else "",
            [label_text(label) for label in quantity.labels[across[0]]] if across else [quantity.name],
            rows,
            max(len(values) - most_rows, 0),
            "" if margins is None else ON_ERRORS,
        )


def as_text(pivot: Pivot) -> str:
    header = [*pivot.key_names, *pivot.column_labels]
    right = [position >= len(pivot.key_names) for position in range(len(header))]
    return aligned([header, *(keys + cells for keys, cells in pivot.rows)], right)


def pivot_text(quantities: Iterable[Quantity]) -> str:
    """Each that fits on a screen or two."""
    parts = []
    for quantity in quantities:
        pivot = Pivot.of_quantity(quantity, _MOST_PRINTED_ROWS)
        if not pivot.omitted:
            title = f"{quantity.name}: {pivot.title}{f', by {pivot.across}' if pivot.across else ''}"
            parts.append(f"{title}\n{as_text(pivot)}\n")
    return "\n".join(parts)


def aligned(rows: list[list[str]], right: list[bool]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(cell.rjust(w) if r else cell.ljust(w) for cell, w, r in zip(row, widths, right, strict=True)).rstrip()
        for row in rows
    )
