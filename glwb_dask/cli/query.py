from pathlib import Path
from typing import Annotated

import typer

from glwb_dask.cli.arguments import Conditions, Store, StoredOutputs
from glwb_dask.writing import check_suffix, replacing


def command(
    store: Store,
    conditions: Conditions = None,
    outputs: StoredOutputs = None,
    to: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a .csv, .xlsx, .parquet or .nc file instead.")
    ] = None,
) -> None:
    """Print or export a store's results, a row a scenario.

    \b
      glwb query results/fair_fees.zarr --where model=mjd --where ltc_rate=3% --output fair_fee_bps
      glwb query results/fair_fees.zarr --where ltc_rate=0..3% --to fees.xlsx
    """
    from glwb_dask.cli.selection import load_selection
    from glwb_dask.reporting.export import WRITERS
    from glwb_dask.reporting.tables import long_table, long_text

    if to:
        check_suffix(to, WRITERS)
    results = load_selection(store, conditions, outputs)
    if to is None:
        print(long_text(long_table(results)))
        return
    with replacing(to) as partial:
        WRITERS[to.suffix.lower()](results, partial)
