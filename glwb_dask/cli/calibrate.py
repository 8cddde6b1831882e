from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from glwb_dask.cli.arguments import assigned, show

_COUNTED_OPTIONS = ("sheet", "header_rows", "column", "key_column", "columns")


class What(StrEnum):
    FUND = "fund"
    RATES = "rates"


def command(
    what: Annotated[
        What, typer.Argument(metavar="fund|rates", help="A fund, to options; or Hull–White, to swaptions.")
    ],
    quotes: Annotated[Path, typer.Argument(metavar="QUOTES", help="A table of quotes.")],
    assignments: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="NAME=VALUE", help="An option of the file, or a setting to hold fixed. Repeatable."
        ),
    ] = None,
    to: Annotated[Path | None, typer.Option(metavar="FILE", help="A .toml file for a sweep to extend.")] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw market against model, to a .png, .svg or .pdf file.")
    ] = None,
) -> None:
    """Fit the fund or the rates to market quotes.

    \b
      glwb calibrate fund options.csv --set model=mjd --set spot=6632 --set initial_rate=4% --to fund.toml
      glwb calibrate fund cboe.csv --set model=mjd --set variance_volatility=fit --to fund.toml --plot fit.png
      glwb calibrate rates swaptions.csv --set volatility_kind=black --set yield_curve=curve.csv --to rates.toml
    """
    from glwb_dask.calibrate import calibrated, fit_fund, fit_rates

    typed = assigned(assignments)
    positions = [name for name in typed if name.partition(".")[0] in _COUNTED_OPTIONS and str(typed[name]).isdecimal()]
    typed |= {name: int(typed[name]) for name in positions}
    show(*repr(calibrated(fit_fund if what == What.FUND else fit_rates, quotes, typed, to, plot)).split("\n"))
