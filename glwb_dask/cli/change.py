from pathlib import Path
from typing import Annotated

import typer

from glwb_dask.cli.arguments import (
    ClusterProfile,
    Dashboard,
    DryRun,
    Overwrite,
    Scheduler,
    SchedulerFile,
    Threads,
    Wait,
    Workers,
)
from glwb_dask.cli.running import carry_out


def command(
    opening: Annotated[Path, typer.Argument(metavar="OPENING", help="The sweep file of the earlier valuation.")],
    closing: Annotated[Path, typer.Argument(metavar="CLOSING", help="That of the later one.")],
    equity_return: Annotated[
        str | None, typer.Option(metavar="RETURN", help="The fund's total return for the period, like 4.2%. Required.")
    ] = None,
    bond_return: Annotated[
        str | None, typer.Option(metavar="RETURN", help="That of the accounts' bonds. [default: from the curves]")
    ] = None,
    store: Annotated[str, typer.Option(metavar="PATH", help="The store.")] = "results/change.zarr",
    workers: Workers = None,
    threads: Threads = None,
    dry_run: DryRun = False,
    overwrite: Overwrite = False,
    scheduler: Scheduler = None,
    scheduler_file: SchedulerFile = None,
    cluster: ClusterProfile = None,
    wait: Wait = None,
    dashboard: Dashboard = False,
) -> None:
    """Explain the move of a book's value between two valuations, line by line.

    Policies are matched by id. The closing file's outputs name what is explained: guarantee_value, market_risk_benefit
    or both. Running again resumes.

    \b
      glwb change september.toml december.toml --equity-return 4.2% --store change.zarr
    """
    if not (dry_run or scheduler or scheduler_file or cluster):
        from glwb_dask.sweep.clusters.spawning import preload_workers

        preload_workers()
    from glwb_dask.store.location import Location
    from glwb_dask.sweep.defining.change import load_change
    from glwb_dask.sweep.running.change_run import ChangeRun
    from glwb_dask.sweep.running.cluster_choice import ClusterChoice

    choice = ClusterChoice.of(workers, threads, wait, scheduler, scheduler_file, cluster, dashboard)
    run = ChangeRun.between(load_change(opening, closing, equity_return, bond_return), Location(store), overwrite)
    carry_out([run], choice, dry_run, with_tables=True)
