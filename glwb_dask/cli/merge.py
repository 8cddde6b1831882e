from typing import Annotated

import typer

from glwb_dask.cli.arguments import Stores, show
from glwb_dask.errors import listed


def command(
    shards: Stores, store: Annotated[str, typer.Option(metavar="PATH", help="The store to merge into.")]
) -> None:
    """Merge the shards of a sweep into one store.

    Any order will do, and merging again is harmless. Exits 1 while scenarios are missing or failed, or a total
    lacks a policy.

    \b
      glwb merge results/big.shard-*.zarr --store results/big.zarr
    """
    from glwb_dask.store.location import Location
    from glwb_dask.store.merge import merge

    merged = merge([Location(shard) for shard in shards], Location(store))
    show(f"{store}: {merged.summary}", *merged.summary.reason_lines(most=5))
    if merged.missing_shards:
        print(f"Missing or unfinished here: shard {listed(merged.missing_shards, most=50)}.")
    raise typer.Exit(int(merged.summary.counts["pending"] > 0 or merged.summary.is_a_failure))
