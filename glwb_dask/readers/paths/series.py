"""What the numbers of a file mean: an index's growth or a zero rate, for each month."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.errors import InputError
from glwb_dask.model.projection import MONTHS_A_YEAR
from glwb_dask.model.source import Reading
from glwb_dask.readers.meaning.bootstrap import from_zero_rates
from glwb_dask.readers.paths import checks
from glwb_dask.readers.paths.long import read_long
from glwb_dask.readers.paths.options import IndexOptions, PathOptions, RateOptions
from glwb_dask.readers.paths.table import PathTable, refuse_too_many, timing_of
from glwb_dask.readers.paths.wide import read_wide

_KINDS_IN_WORDS = {
    "cumulative": "cumulative factors",
    "factor": "factors over each step",
    "return": "returns",
    "log_return": "log returns",
}


class Series(NamedTuple):
    table: PathTable
    by_month: Floats
    """[path, month]: an index's log growth over each month, or from month 0 a continuous zero rate or ν."""
    months: int
    reading: Reading


def open_paths(options: PathOptions, folder: Path) -> PathTable:
    table = read_wide(options, folder) if options.step_column is None else read_long(options, folder)
    if table.values.shape[1] < 2:
        raise table.error("it has no step after step 0. With a column for each path, set transpose = true.")
    if not options.trust:
        if options.step_column is None:
            checks.check_orientation(table, options.transpose)
        checks.check_labels(table)
    return table


def read_index(table: PathTable, options: IndexOptions) -> Series:
    step, starts_today = _checked_timing(table, options)
    if options.kind is None:
        raise table.error(
            f'kind is missing: "cumulative", "factor", "return" or "log_return". These look like '
            f'kind = "{checks.likely_kind(table.values)}".'
        )
    if options.kind == "cumulative" and not starts_today:
        raise table.error("cumulative factors need step 0, to count from.")
    first = int(starts_today and options.kind != "cumulative")
    _refuse_gaps(table, first)
    if first:
        checks.check_step_zero(table, options.kind, is_labelled=options.step_column is not None)
    values = table.values[:, first:]
    if options.kind in ("cumulative", "factor"):
        table.refuse_where(values <= 0, lambda value: f"a factor of {value:g} will not do. It must be above 0.", first)
    if options.kind == "return":
        advice = 'If these are percentages, set units = "percent".'
        table.refuse_where(
            values <= -1, lambda value: f"a return of {value:.0%} is a factor of 0 or less. {advice}", first
        )
    logs = values if options.kind == "log_return" else np.log1p(values) if options.kind == "return" else np.log(values)
    logs = np.diff(logs) if options.kind == "cumulative" else logs
    months = step * logs.shape[1]
    refuse_too_many(table.name, len(logs), months)
    if not options.trust:
        checks.check_index(table, logs, options.kind, step)
        if options.kind == "cumulative":
            checks.check_first_levels(table)
    growth, volatility = checks.yearly_moments(logs, step)
    table.facts |= _extent(len(logs), months, step) | {
        "Values": _KINDS_IN_WORDS[options.kind],
        "Mean return": f"{growth:.2%} a year",
        "Volatility": f"{volatility:.2%} a year",
    }
    return Series(table, np.repeat(logs / step, step, axis=1), months, _reading(table))


def read_rate(table: PathTable, options: RateOptions) -> Series:
    step, starts_today = _checked_timing(table, options)
    _refuse_gaps(table, 0)
    if not options.trust:
        checks.check_rates(table)
    table.refuse_where(
        table.values <= -1 / max(options.maturity, 1) ** (options.compounding == "simple"),
        lambda value: f"a rate of {value:.0%} will not do.",
    )
    quoted, monthly = _by_month(table, step, starts_today)
    months = monthly.shape[1] - 1
    rates = -from_zero_rates(np.array(options.maturity), monthly, options.compounding) / options.maturity
    table.facts |= _extent(len(quoted), months, step) | {
        "Values": f"{options.compounding} zero rates for {options.maturity:g} years",
        "Mean level": f"{quoted[:, 0].mean():.2%} at first, and {quoted[:, -1].mean():.2%} at the end",
        "Volatility": f"{100 * np.diff(quoted).std() * np.sqrt(MONTHS_A_YEAR / step):.2f} points a year",
    }
    return Series(table, rates, months, _reading(table))


def read_variance(table: PathTable, options: PathOptions) -> Series:
    step, starts_today = _checked_timing(table, options)
    _refuse_gaps(table, 0)
    table.refuse_where(table.values < 0, lambda value: f"a variance of {value:g} will not do. It must be 0 or more.")
    quoted, monthly = _by_month(table, step, starts_today)
    table.facts |= _extent(len(quoted), monthly.shape[1] - 1, step) | {
        "Values": "the clock ν, where 1 is its long-run level",
        "Mean level": f"{quoted[:, 0].mean():.2f} at first, and {quoted[:, -1].mean():.2f} at the end",
        "Volatility": f"{np.diff(quoted).std() * np.sqrt(MONTHS_A_YEAR / step):.2f} a year",
    }
    return Series(table, monthly, monthly.shape[1] - 1, _reading(table))


def _checked_timing(table: PathTable, options: PathOptions) -> tuple[int, bool]:
    step, starts_today = timing_of(table, options)
    if not options.trust:
        checks.check_length(table, step)
    return step, starts_today


def _by_month(table: PathTable, step: int, starts_today: bool) -> tuple[Floats, Floats]:
    """A level from step 0 on, as quoted and as filled in linearly."""
    quoted = table.values if starts_today else np.hstack([table.values[:, :1], table.values])
    months = step * (quoted.shape[1] - 1)
    refuse_too_many(table.name, len(quoted), months)
    below, past = np.divmod(np.arange(months + 1), step)
    above = np.minimum(below + 1, quoted.shape[1] - 1)
    return quoted, quoted[:, below] + past / step * (quoted[:, above] - quoted[:, below])


def _refuse_gaps(table: PathTable, first: int) -> None:
    is_missing = np.isnan(table.values[:, first:])
    if is_missing.any():
        path = int(is_missing.any(axis=1).argmax())
        step = int(is_missing[path].argmax())
        place = f"{table.name}, {table.place(path, first + step)}"
        if is_missing[path, step:].all():
            raise InputError(f"{place}: this path ends here, and others are longer. All must have the same length.")
        raise InputError(f"{place}: there is a gap. The cell is empty, or holds no number.")


def _extent(paths: int, months: int, step: int) -> dict[str, str]:
    return {"Paths": f"{paths:,}", "Length": f"{months:,} months", "Step": f"{step} month{'s' * (step > 1)}"}


def _reading(table: PathTable) -> Reading:
    facts = table.facts
    mean = f"mean return {facts['Mean return']}" if "Mean return" in facts else f"mean {facts['Mean level']}"
    line = (
        f"{table.name}: {facts['Paths']} paths of {facts['Length']}, in steps of {facts['Step']}, as "
        f"{facts['Values']}; {mean}; volatility {facts['Volatility']}"
    )
    return Reading(line, tuple(table.warnings))
