from pathlib import Path
from typing import Annotated

import typer


def command(
    sweep: Annotated[Path, typer.Argument(metavar="SWEEP", help="A sweep file with a book.")],
    policy: Annotated[str, typer.Option(metavar="ID", help="The policy's id.")],
    case: Annotated[str | None, typer.Option(metavar="NAME", help="One of the sweep's cases. [default: none]")] = None,
    to: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write it to an .xlsx file.")] = None,
) -> None:
    """Trace one policy of a book from its row to its value.

    It shows the row as read, each setting and where it came from, the terms and the expected cash flows by year, and
    the `glwb price` command that gives the value.

    \b
      glwb explain sweeps/book.toml --policy 000007 --case equity_down --to policy.xlsx
    """
    from glwb_dask.explanation import explain

    print(explain(sweep, policy, case, to))
