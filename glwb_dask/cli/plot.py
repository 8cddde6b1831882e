from pathlib import Path
from typing import Annotated

import typer

from glwb_dask.cli.arguments import Conditions, Store, StoredOutputs
from glwb_dask.writing import PICTURE_SUFFIXES, check_suffix, replacing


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
    from glwb_dask.errors import InputError
    from glwb_dask.report.plots.canvas import save
    from glwb_dask.report.plots.choice import pictures_of

    pictures = pictures_of(load_selection(store, conditions, outputs))
    if not pictures:
        raise InputError(f"{store} has no computed values to draw yet. See `glwb status {store}`.")
    with replacing(to) as partial:
        save(pictures, partial, to.suffix.lower()[1:])
