from pathlib import Path
from typing import Annotated

import typer

from glwb_dask.cli.arguments import Assignments, DryRun, assigned, show
from glwb_dask.errors import listed


def command(
    sweep_file: Annotated[Path, typer.Argument(metavar="SWEEP", help="A sweep file in TOML.")],
    cluster: Annotated[Path, typer.Option(metavar="PROFILE", help="A profile, like configs/slurm.toml.")],
    array: Annotated[int, typer.Option(metavar="N", min=1, max=100_000, help="The number of shards.")],
    store: Annotated[str | None, typer.Option(metavar="PATH", help="The store. [default: results/NAME.zarr]")] = None,
    assignments: Assignments = None,
    dry_run: DryRun = False,
) -> None:
    """Submit a sweep as a job array, with a merge to follow.

    The nodes need a shared folder, but no network path to this machine. Submitting again runs only what is missing.

    \b
      glwb submit big.toml --cluster configs/slurm.toml --array 50
    """
    from glwb_dask.cli.status import array_lines
    from glwb_dask.store.location import Location
    from glwb_dask.sweep.batch.array_status import Record
    from glwb_dask.sweep.batch.profile import Profile
    from glwb_dask.sweep.batch.submit import Submission
    from glwb_dask.sweep.batch.systems import SYSTEMS
    from glwb_dask.sweep.defining.file import load_sweep
    from glwb_dask.sweep.planning.checks import check_sweep
    from glwb_dask.sweep.running.runner import Run, default_store
    from glwb_dask.sweep.running.signals import Interruptions

    profile, sweep = Profile.read(cluster).with_choices(None, None, None), load_sweep(sweep_file, assigned(assignments))
    check_sweep(sweep)
    location = Location(default_store(sweep) if store is None else store)
    submission = Submission(sweep, sweep_file, assignments or [], profile, array, location)
    if dry_run:
        show(*Run.of(sweep, location).describe(), *array_lines(location))
        shards = submission.missing_shards()
        arrays, merge = submission.scripts(shards)
        print("\n" + "\n".join([*(script for _, script in arrays), merge]) if shards else "Nothing is missing.")
        return
    if not (shards := submission.prepare()):
        show(f"Nothing is missing: {location} is complete.")
        return
    record = Record(profile.kind)
    try:
        with Interruptions() as interruptions, interruptions.deferred():
            submission.submit(shards, record)
    except BaseException:  # Shards without their merge would run unseen.
        SYSTEMS[profile.kind].cancel(record.jobs)
        raise
    jobs = f"job{'s' * (len(record.arrays) > 1)} {listed(job for job, _ in record.arrays)}"
    show(
        f"Submitted {len(shards)} of {array} shards as {jobs}, and their merge as job {record.merge}.",
        f"Logs are in {submission.folder}. Follow them with `glwb status {location}`.",
    )
