"""Arguments that several commands take."""

from pathlib import Path
from typing import Annotated, Any

import typer

from glwb_dask.errors import InputError, located
from glwb_dask.terminal import printable

Store = Annotated[str, typer.Argument(metavar="STORE", help="A store: a folder, or s3://bucket/path.")]
Stores = Annotated[list[str], typer.Argument(metavar="STORE...", help="Stores: folders, or s3://bucket/path.")]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Change a setting; `glwb parameters` lists them. Repeatable."),
]
Conditions = Annotated[
    list[str] | None,
    typer.Option(
        "--where",
        metavar="NAME=VALUE",
        help="Keep labels of an axis: model=gbm,vg, or a range like entry_age=60..70. Repeatable.",
    ),
]
StoredOutputs = Annotated[
    list[str] | None, typer.Option("--output", metavar="NAME", help="Only this output. Repeatable. [default: all]")
]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Say what would be done, and change nothing.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Discard the store's results and start afresh.")]
Workers = Annotated[int | None, typer.Option(metavar="N", min=1, help="Worker processes. [default: all cores]")]
Threads = Annotated[int | None, typer.Option(metavar="N", min=1, help="Threads for each solve. [default: 1]")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use this running Dask scheduler.")]
SchedulerFile = Annotated[Path | None, typer.Option(metavar="FILE", help="Use the scheduler this file names.")]
ClusterProfile = Annotated[Path | None, typer.Option(metavar="PROFILE", help="Start a cluster, as in configs/.")]
Wait = Annotated[
    float | None,
    typer.Option(metavar="SECONDS", min=1, help="Give up after this long without progress. [default: 600]"),
]
Dashboard = Annotated[
    bool, typer.Option("--dashboard", help="Serve Dask's dashboard. Other users of this machine can watch it too.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]


def show(*lines: str) -> None:
    """Lines that may hold users' text."""
    print("\n".join(map(printable, lines)), flush=True)


def pairs(option: str, texts: list[str] | None) -> list[tuple[str, str]]:
    for text in texts or []:
        if not text.partition("=")[0].strip() or not text.partition("=")[2].strip():
            raise InputError(f"{option} {text}: write it as NAME=VALUE, like ltc_rate=0.03.")
    return [(text.partition("=")[0].strip(), text.partition("=")[2]) for text in texts or []]


def assigned(texts: list[str] | None) -> dict[str, Any]:
    """`--set` as typed values by name. Of two for one name, the later holds."""
    from glwb_dask.readers.toml import toml_or_text

    values = {}
    for name, text in pairs("--set", texts):
        with located(f"--set {name}"):
            values[name] = toml_or_text(text)
    return values
