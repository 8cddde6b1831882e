from pathlib import Path
from typing import Annotated

import typer

from glwb_dask.cli.arguments import Stores


def command(stores: Stores, to: Annotated[Path, typer.Option(metavar="FILE", help="An .html file.")]) -> None:
    """Write one offline HTML report on some stores.

    It has tables, pictures, assumptions, failures, and the differences from each sweep's `compare_with`.

    \b
      glwb report results/*.zarr --to report.html
    """
    from glwb_dask.notebooks import report

    report(*stores, to=to)
