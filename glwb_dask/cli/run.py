from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from glwb_dask.cli.arguments import (
    Assignments,
    ClusterProfile,
    Dashboard,
    DryRun,
    Overwrite,
    Scheduler,
    SchedulerFile,
    Threads,
    Wait,
    Workers,
    assigned,
)
from glwb_dask.cli.running import carry_out
from glwb_dask.errors import InputError

if TYPE_CHECKING:
    from glwb_dask.sweep.running.runner import Run


def command(
    sweeps: Annotated[list[Path], typer.Argument(metavar="SWEEP...", help="Sweep files in TOML.")],
    store: Annotated[
        str | None,
        typer.Option(metavar="PATH", help="The store; for several sweeps, their folder. [default: results/NAME.zarr]"),
    ] = None,
    assignments: Assignments = None,
    workers: Workers = None,
    threads: Threads = None,
    dry_run: DryRun = False,
    overwrite: Overwrite = False,
    scheduler: Scheduler = None,
    scheduler_file: SchedulerFile = None,
    cluster: ClusterProfile = None,
    wait: Wait = None,
    dashboard: Dashboard = False,
    shard: Annotated[str | None, typer.Option(metavar="I/N", help="Run only part I of N, counting from 0.")] = None,
    skip_done_in: Annotated[str | None, typer.Option(hidden=True)] = None,
) -> None:
    """Run sweeps into Zarr stores.

    Running again computes only what is pending or failed. More values on an axis, or more outputs, extend the store.
    `--set` on a grid axis replaces that axis's values.

    \b
      glwb run sweeps/fair_fees.toml
      glwb run sweeps/fair_fees.toml --set resolution=fine --store fine.zarr
      glwb run big.toml --cluster configs/slurm.toml --dry-run
    """
    if not (dry_run or scheduler or scheduler_file or cluster):
        from glwb_dask.sweep.clusters.spawning import preload_workers

        preload_workers()
    from glwb_dask.sweep.running.cluster_choice import ClusterChoice

    choice = ClusterChoice.of(workers, threads, wait, scheduler, scheduler_file, cluster, dashboard)
    carry_out(_plan(sweeps, store, assignments, overwrite, shard, skip_done_in), choice, dry_run, with_tables=not shard)


def _plan(
    files: list[Path],
    store: str | None,
    assignments: list[str] | None,
    overwrite: bool,
    part: str | None,
    merged: str | None,
) -> list["Run"]:
    """Every sweep is checked before any starts."""
    from glwb_dask.readers.files import FileReader
    from glwb_dask.store.location import Location
    from glwb_dask.sweep.defining.file import load_sweep
    from glwb_dask.sweep.planning.checks import check_sweep
    from glwb_dask.sweep.planning.shards import Shard
    from glwb_dask.sweep.running.runner import Run, default_store

    if store and len(files) > 1 and store.rstrip("/").endswith(".zarr"):
        raise InputError(f"--store {store}: a store holds one sweep. For several, name a folder to hold their stores.")
    shard, reader, runs = None if part is None else Shard.parse(part), FileReader(), {}
    for file in files:
        sweep = load_sweep(file, assigned(assignments), reader)
        check_sweep(sweep)
        path = store if store is not None and len(files) == 1 else default_store(sweep, shard, store or "results")
        if path in runs:
            raise InputError(f"two sweeps are called {sweep.name}, and would share {path}. Rename one.")
        runs[path] = Run.of(sweep, Location(path), overwrite, shard, Location(merged) if merged else None)
    return list(runs.values())
