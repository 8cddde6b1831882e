import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from glwb_dask.cli.arguments import assigned, pairs, show
from glwb_dask.errors import InputError, Note
from glwb_dask.writing import PICTURE_SUFFIXES, check_suffix, replacing


def command(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE",
            help="A yield curve, health table, life table, cases file or book, or a sweep file with a book.",
        ),
    ],
    options: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="An option as in a sweep file, like column=Euro. Repeatable."),
    ] = None,
    role: Annotated[
        str | None,
        typer.Option(
            "--as", metavar="KIND", help="yield_curve, health_table, life_table, cases or book. [default: detected]"
        ),
    ] = None,
    age: Annotated[int, typer.Option(metavar="N", min=0, help="The age from which to follow a life.")] = 60,
    to: Annotated[Path | None, typer.Option(metavar="FILE", help="Also draw it, to a .png, .svg or .pdf file.")] = None,
) -> None:
    """Show how one of your files is understood.

    \b
      glwb inspect eiopa.xlsx --set column=Euro --to curve.png
      glwb inspect transitions.csv --set claiming=[2] --age 65
      glwb inspect sweeps/book.toml
    """
    from glwb_dask.readers.inspection import Inspection, inspect_file

    if to:
        check_suffix(to, PICTURE_SUFFIXES)
    # As in a sweep file, 3 is a number and "3" is text.
    typed: dict[str, Any] = assigned(options)
    typed |= {name: int(text) for name, text in dict(pairs("--set", options)).items() if text.strip().isdecimal()}
    if file.suffix.lower() == ".toml" and role in (None, "book"):
        from glwb_dask.sweep.defining.file import load_sweep
        from glwb_dask.sweep.planning.notes import notes_on_dates

        sweep = load_sweep(file, assigned(options))
        for note in notes_on_dates(sweep):
            warnings.warn(note, Note, stacklevel=1)
        if not (book := sweep.book):
            raise InputError(
                f"{file} has no [book]. For a sweep, use `glwb run --dry-run`. For a table, say its kind with --as."
            )
        found = Inspection({"Read as": "book", **book.facts, "Cohorts": f"{len(book.cohorts[0]):,}"}, [])
    else:
        found = inspect_file(file, role, typed, age)
    width = max(map(len, found.facts))
    show(*(f"{name:<{width}}  {fact}" for name, fact in found.facts.items()))
    if to:
        from glwb_dask.report.plots.canvas import save
        from glwb_dask.report.plots.series import series_picture

        if not found.panels:
            raise InputError(f"--to {to}: only curves, health tables and life tables can be drawn.")
        with replacing(to) as partial:
            save([series_picture(file.name, found.panels)], partial, to.suffix.lower()[1:])
