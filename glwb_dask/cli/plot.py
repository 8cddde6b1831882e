from pathlib import Path
from typing import Annotated

import typer

from glwb_dask.cli.arguments import Conditions, Store, StoredOutputs
from glwb_dask.writing import PICTURE_SUFFIXES, check_suffix


def command(
    store: Store,
    to: Annotated[Path, typer.Option(metavar="FILE", help="A .png, .svg or .pdf file.")],
    conditions: Conditions = None,
    outputs: StoredOutputs = None,
) -> None:
    """Draw a store's results, also of an unfinished run.

    The store's shape decides the picture: lines, small multiples, heat maps, a tornado, stacked components or
    boundary curves.

    \b
      glwb plot results/fair_fees.zarr --output fair_fee_bps --where strategy=mixed --to fees.pdf
    """
    check_suffix(to, PICTURE_SUFFIXES)
    from glwb_dask.cli.selection import load_selection
    from glwb_dask.notebooks import plot

    plot(load_selection(store, conditions, outputs), to=to)
