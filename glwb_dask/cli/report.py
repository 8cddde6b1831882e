from pathlib import Path
from typing import Annotated

import typer

from glwb_dask.cli.arguments import Stores
from glwb_dask.writing import check_suffix, replacing


def command(stores: Stores, to: Annotated[Path, typer.Option(metavar="FILE", help="An .html file.")]) -> None:
    """Write one offline HTML report on some stores.

    It has tables, pictures, assumptions, failures, and the differences from each sweep's `compare_with`.

    \b
      glwb report results/*.zarr --to report.html
    """
    check_suffix(to, (".html", ".htm"))
    from glwb_dask.report.page import render_report

    page = render_report(stores)
    with replacing(to) as partial:
        partial.write_text(page, encoding="utf-8")
