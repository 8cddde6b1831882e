"""Carrying out runs, and saying how they went."""

import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING

import typer

from glwb_dask.cli.arguments import show
from glwb_dask.cli.status import array_lines

if TYPE_CHECKING:
    from glwb_dask.sweep.running.cluster_choice import ClusterChoice
    from glwb_dask.sweep.running.runner import Run

_MOST_VALUES_READ = 3 * 10**7


def carry_out(runs: Sequence["Run"], choice: "ClusterChoice", dry_run: bool, with_tables: bool) -> None:
    from glwb_dask.sweep.running.signals import Interruptions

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
                if with_tables and len(runs) == 1:
                    _print_tables(run)
                show(f"{run.location}: {summary}", *summary.reason_lines(most=5))
                failed |= summary.is_a_failure
    except KeyboardInterrupt:
        again = "the same command without --overwrite" if runs[0].overwrite else "the same command"
        print(f"Interrupted. Finished results are stored, and {again} resumes.", file=sys.stderr)
        raise typer.Exit(130) from None
    raise typer.Exit(int(failed))


def _print_tables(run: "Run") -> None:
    from glwb_dask.reporting.terminal_tables import results_text

    is_small = run.layout.size * sum(map(run.layout.inner_size, run.layout.outputs)) <= _MOST_VALUES_READ
    if is_small and (text := results_text(run.location, run.layout)):
        print(text)
