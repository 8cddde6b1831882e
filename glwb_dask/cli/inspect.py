from pathlib import Path
from typing import Annotated, Any

import typer

from glwb_dask.cli.arguments import assigned, pairs, show
from glwb_dask.errors import InputError
from glwb_dask.writing import PICTURE_SUFFIXES, check_suffix, replacing


def command(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE",
            help="A yield curve, health table, life table, cases file, book or file of paths, or a sweep file.",
        ),
    ],
    options: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="An option as in a sweep file, like column=Euro. Repeatable."),
    ] = None,
    role: Annotated[
        str | None,
        typer.Option(
            "--as",
            metavar="KIND",
            help="yield_curve, health_table, life_table, cases, book, equity or rate. [default: detected]",
        ),
    ] = None,
    age: Annotated[int, typer.Option(metavar="N", min=0, help="The age from which to follow a life.")] = 60,
    to: Annotated[Path | None, typer.Option(metavar="FILE", help="Also draw it, to a .png, .svg or .pdf file.")] = None,
) -> None:
    """Show how one of your files is understood.

    \b
      glwb inspect eiopa.xlsx --set column=Euro --to curve.png
      glwb inspect transitions.csv --set claiming=[2] --age 65
      glwb inspect US.csv --set kind=cumulative --set step=1M --to fan.png
      glwb inspect sweeps/book.toml
    """
    from glwb_dask.readers.inspection import inspect_file

    if to:
        check_suffix(to, PICTURE_SUFFIXES)
    # As in a sweep file, 3 is a number and "3" is text.
    typed: dict[str, Any] = assigned(options)
    typed |= {name: int(text) for name, text in dict(pairs("--set", options)).items() if text.strip().isdecimal()}
    if file.suffix.lower() == ".toml" and role in (None, "book"):
        from glwb_dask.cli.sweep_inspection import inspect_sweep
        from glwb_dask.sweep.defining.file import load_sweep

        found = inspect_sweep(load_sweep(file, assigned(options)), str(file))
    else:
        found = inspect_file(file, role, typed, age)
    width = max(map(len, found.facts))
    show(*(f"{name:<{width}}  {fact}" for name, fact in found.facts.items()))
    if to:
        from glwb_dask.reporting.plots.canvas import save
        from glwb_dask.reporting.plots.series import fans_picture, series_picture

        if not (found.panels or found.fans):
            raise InputError(f"--to {to}: only curves, health tables, life tables and paths can be drawn.")
        picture = fans_picture(file.name, found.fans) if found.fans else series_picture(file.name, found.panels)
        with replacing(to) as partial:
            save([picture], partial, to.suffix.lower()[1:])
