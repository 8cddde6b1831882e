from pathlib import Path
from typing import Annotated

import typer

from glwb_dask.cli.arguments import Assignments, DryRun, assigned


def command(
    sweep_file: Annotated[Path, typer.Argument(metavar="SWEEP", help="A sweep file in TOML.")],
    cluster: Annotated[Path, typer.Option(metavar="PROFILE", help="A Slurm profile, like configs/slurm.toml.")],
    array: Annotated[int, typer.Option(metavar="N", min=1, max=100_000, help="The number of shards.")],
    store: Annotated[str | None, typer.Option(metavar="PATH", help="The store. [default: results/NAME.zarr]")] = None,
    assignments: Assignments = None,
    dry_run: DryRun = False,
) -> None:
    """Submit a sweep as a Slurm job array, with a merge to follow.

    The nodes need a shared folder, but no network path to this machine. Submitting again runs only what is missing.

    \b
      glwb submit big.toml --cluster configs/slurm.toml --array 50
    """
    from glwb_dask.store.location import Location
    from glwb_dask.sweep.checks import check_sweep
    from glwb_dask.sweep.clusters.profile import Profile
    from glwb_dask.sweep.estimate import describe_run
    from glwb_dask.sweep.file import load_sweep
    from glwb_dask.sweep.runner import Run, default_store
    from glwb_dask.sweep.submit import Submission

    profile, sweep = Profile.read(cluster).with_choices(None, None, None), load_sweep(sweep_file, assigned(assignments))
    check_sweep(sweep)
    location = Location(default_store(sweep) if store is None else store)
    submission = Submission(sweep, sweep_file, assignments or [], profile, array, location)
    if dry_run:
        print("\n".join(describe_run(Run.of(sweep, location))))
        shards = submission.missing_shards()
        print("\n" + "\n".join(submission.scripts(shards)) if shards else "Nothing is missing.")
        return
    shards, ids = submission.submit()
    if not shards:
        print(f"Nothing is missing: {location} is complete.")
        return
    print(f"Submitted {len(shards)} of {array} shards as job {ids[0]}, and their merge as job {ids[1]}.")
    print(f"Logs are in {submission.folder}. After the merge, see `glwb status {location}`.")
