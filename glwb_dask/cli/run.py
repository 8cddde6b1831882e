import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from glwb_dask.cli.arguments import Assignments, DryRun, assigned, show
from glwb_dask.cli.status import array_lines
from glwb_dask.errors import InputError

if TYPE_CHECKING:
    from glwb_dask.store.summary import Summary
    from glwb_dask.sweep.running.runner import Run

_MOST_VALUES_READ = 3 * 10**7


def command(
    sweeps: Annotated[list[Path], typer.Argument(metavar="SWEEP...", help="Sweep files in TOML.")],
    store: Annotated[
        str | None,
        typer.Option(metavar="PATH", help="The store; for several sweeps, their folder. [default: results/NAME.zarr]"),
    ] = None,
    assignments: Assignments = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Worker processes. [default: all cores]")
    ] = None,
    threads: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Threads for each solve. [default: 1]")
    ] = None,
    dry_run: DryRun = False,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Discard the store's results and start afresh.")
    ] = False,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use this running Dask scheduler.")] = None,
    scheduler_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Use the scheduler this file names.")
    ] = None,
    cluster: Annotated[Path | None, typer.Option(metavar="PROFILE", help="Start a cluster, as in configs/.")] = None,
    wait: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", min=1, help="Give up after this long without progress. [default: 600]"),
    ] = None,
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
    from glwb_dask.sweep.running.signals import Interruptions

    choice = ClusterChoice.of(workers, threads, wait, scheduler, scheduler_file, cluster)
    runs = _plan(sweeps, store, assignments, overwrite, shard, skip_done_in)
    for run in runs:
        choice.check(run.sweep)
    if dry_run:
        show(*(line for run in runs for line in [*run.describe(), *array_lines(run.location)]))
        print(choice.describe())
        return
    failed = False
    try:
        with Interruptions() as interruptions, choice.provider(len(runs) > 1) as provider:
            for run in runs:
                summary = run.execute(provider, interruptions)
                _print_outcome(run, summary, with_tables=len(runs) == 1 and not shard)
                failed |= summary.counts["failed"] > 0
    except KeyboardInterrupt:
        again = "the same command without --overwrite" if overwrite else "the same command"
        print(f"Interrupted. Finished results are stored, and {again} resumes.", file=sys.stderr)
        raise typer.Exit(130) from None
    raise typer.Exit(int(failed))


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


def _print_outcome(run: "Run", summary: "Summary", with_tables: bool) -> None:
    if with_tables and run.layout.size * sum(map(run.layout.inner_size, run.layout.outputs)) <= _MOST_VALUES_READ:
        from glwb_dask.report.terminal_tables import results_text

        if text := results_text(run.location):
            print(text)
    show(f"{run.location}: {summary}", *summary.reason_lines(most=5))
