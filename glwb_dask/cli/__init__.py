"""The `glwb` command. Each command imports its libraries as it runs, which keeps `--help` quick."""

import functools
import gc
import os
import sys
import warnings
from collections.abc import Callable
from typing import Annotated, Any

import typer

from glwb_dask._version import __version__
from glwb_dask.cli import (
    calibrate,
    change,
    examples,
    explain,
    inspect,
    merge,
    parameters,
    plot,
    price,
    query,
    report,
    run,
    status,
    submit,
)
from glwb_dask.errors import COMMAND, InputError, Note, RunError
from glwb_dask.terminal import say

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["--help", "-h"]},
)


def _register(name: str, command: Callable[..., None]) -> None:
    @app.command(name)
    @functools.wraps(command)
    def run_command(*arguments: Any, **options: Any) -> None:
        token = COMMAND.set(name)
        try:
            command(*arguments, **options)
        except KeyboardInterrupt:  # Some versions of the command-line library make this exit code 1.
            raise typer.Exit(130) from None
        finally:
            COMMAND.reset(token)


_OF_RUNS = (price, run, change, explain, submit, merge)
for module in (*_OF_RUNS, status, query, plot, report, calibrate, inspect, parameters, examples):
    _register(module.__name__.rpartition(".")[2], module.command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"glwb-dask {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Value lifetime-withdrawal annuities with long-term-care benefits (GLWB-LTC).

    \b
    Start with:
      glwb price --set model=mjd --set ltc_rate=3% --output fair_fee_bps
      glwb examples study && glwb run study/sweeps/fair_fees.toml

    Exit codes: 0 done, 1 some scenarios failed, a total lacks a policy or the run could not go on, 2 bad input,
    130 interrupted.
    """


def _show_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    say(f"{'Warning' if issubclass(category, Note) else category.__name__}: {message}")


def main() -> None:
    # A solve sets its own threads, and a BLAS pool per process would only slow the start.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    warnings.showwarning = _show_warning
    # Imports make a million objects that never die. Collecting them over and over takes a third of a short run.
    gc.set_threshold(500_000)
    try:
        app(prog_name="glwb")
    except (InputError, RunError) as error:
        say(f"Error: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)
    except KeyboardInterrupt:
        sys.exit(130)
    finally:
        gc.freeze()
