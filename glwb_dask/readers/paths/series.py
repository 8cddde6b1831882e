"""What the numbers of a file mean: an index's growth or a zero rate, for each month."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.errors import InputError
from glwb_dask.model.projection import MONTHS_A_YEAR
from glwb_dask.model.source import Reading
from glwb_dask.readers.paths import checks
from glwb_dask.readers.paths.long import read_long
from glwb_dask.readers.paths.options import IndexOptions, PathOptions, RateOptions
from glwb_dask.readers.paths.rates import Quoting, check_level, quoting_of
from glwb_dask.readers.paths.table import PathTable, refuse_too_many
from glwb_dask.readers.paths.timing import Timing
from glwb_dask.readers.paths.wide import read_wide

_ENOUGH_TO_CHECK = 10**6
_KINDS_IN_WORDS = {
    "cumulative": "cumulative factors",
    "factor": "factors over each step",
    "return": "returns",
    "log_return": "log returns",
}


class Series(NamedTuple):
    table: PathTable
    by_month: Floats
    """[path, month]: an index's log growth over each month, or from month 0 a rate or ν."""
    months: int
    reading: Reading
    is_trusted: bool = False
    quoting: Quoting | None = None


def open_paths(options: PathOptions, folder: Path) -> PathTable:
    table = read_wide(options, folder) if options.step_column is None else read_long(options, folder)
    if table.values.shape[1] + (options.first_step or 0) < 2:
        raise table.error("it has no step after step 0. With a column for each path, set transpose = true.")
    if not options.trust:
        if options.step_column is None:
            checks.check_orientation(table, options.transpose)
        checks.check_summaries(table)
    return table


def read_index(table: PathTable, options: IndexOptions, is_equity: bool) -> Series:
    timing = _checked_timing(table, options)
    step = timing.months
    if options.kind is None:
        raise table.error(
            f'kind is missing: "cumulative", "factor", "return" or "log_return". These look like '
            f'kind = "{checks.likely_kind(table.values)}".'
        )
    if not options.trust:
        checks.check_kind(table, options.kind)
        checks.check_one_step_zero(table)
    logs = _of_levels(table, options, timing) if options.kind == "cumulative" else _of_returns(table, options, timing)
    months = step * logs.shape[1]
    refuse_too_many(table.name, len(logs), months)
    if not options.trust:
        sample = logs[:: 1 + logs.size // _ENOUGH_TO_CHECK]
        checks.check_index(table, sample, options.kind, step)
        if not timing.is_in_the_labels:
            checks.check_step_length(table, sample, step, is_equity)
    growth, volatility = checks.yearly_moments(logs, step)
    table.facts |= _extent(len(logs), months, step) | {
        "Values": _KINDS_IN_WORDS[options.kind],
        "Mean return": f"{growth:.2%} a year",
        "Volatility": f"{volatility:.2%} a year",
    }
    return Series(table, logs if step == 1 else np.repeat(logs / step, step, axis=1), months, _reading(table))


def _of_levels(table: PathTable, options: IndexOptions, timing: Timing) -> Floats:
    """The log return over each step."""
    _refuse_gaps(table, 0)
    _refuse_factors_of_zero(table, 0)
    if timing.starts_today():
        if not options.trust and options.first_step is None:
            checks.check_first_levels(table)
        return np.diff(np.log(table.values))
    checks.check_factors_from_one(table)
    return np.diff(np.log(table.values), prepend=0)


def _of_returns(table: PathTable, options: IndexOptions, timing: Timing) -> Floats:
    first = int(timing.starts_today(neutral=1.0 if options.kind == "factor" else 0.0))
    _refuse_gaps(table, first)
    values = table.values[:, first:]
    if options.kind == "log_return":
        return values
    if options.kind == "factor":
        _refuse_factors_of_zero(table, first)
        return np.log(values)
    advice = 'If these are percentages, set units = "percent".'
    table.refuse_where(values <= -1, lambda value: f"a return of {value:.0%} is a factor of 0 or less. {advice}", first)
    return np.log1p(values)


def _refuse_factors_of_zero(table: PathTable, first: int) -> None:
    is_bad = table.values[:, first:] <= 0
    advice = 'If these are returns, set kind = "return".' if is_bad.mean() > 0.1 else "It must be above 0."
    table.refuse_where(is_bad, lambda value: f"a factor of {value:g} will not do. {advice}", first)


def read_rate(table: PathTable, options: RateOptions) -> Series:
    timing = _checked_timing(table, options)
    _refuse_gaps(table, 0)
    quoting = quoting_of(table, options)
    rates = quoting.as_rates(table)
    if not options.trust:
        check_level(table, rates, quoting)
    quoted, monthly = _by_month(table.name, rates, timing)
    months = monthly.shape[1] - 1
    table.facts |= _extent(len(quoted), months, timing.months) | {
        "Values": str(quoting),
        "Mean level": f"{quoted[:, 0].mean():.2%} at first, and {quoted[:, -1].mean():.2%} at the end",
        "Volatility": f"{100 * np.diff(quoted).std() * np.sqrt(MONTHS_A_YEAR / timing.months):.2f} points a year",
    }
    return Series(table, quoting.continuous(monthly), months, _reading(table), options.trust, quoting)


def read_variance(table: PathTable, options: PathOptions) -> Series:
    timing = _checked_timing(table, options)
    step = timing.months
    _refuse_gaps(table, 0)
    table.refuse_where(table.values < 0, lambda value: f"a variance of {value:g} will not do. It must be 0 or more.")
    quoted, monthly = _by_month(table.name, table.values, timing)
    table.facts |= _extent(len(quoted), monthly.shape[1] - 1, step) | {
        "Values": "the clock ν, where 1 is its long-run level",
        "Mean level": f"{quoted[:, 0].mean():.2f} at first, and {quoted[:, -1].mean():.2f} at the end",
        "Volatility": f"{np.diff(quoted).std() * np.sqrt(MONTHS_A_YEAR / step):.2f} a year",
    }
    return Series(table, monthly, monthly.shape[1] - 1, _reading(table), options.trust)


def _checked_timing(table: PathTable, options: PathOptions) -> Timing:
    timing = Timing(table, options)
    if not options.trust:
        checks.check_length(table, timing.months)
    return timing


def _by_month(name: str, levels: Floats, timing: Timing) -> tuple[Floats, Floats]:
    """A level from step 0 on, as quoted and as filled in linearly."""
    step = timing.months
    quoted = levels if timing.starts_today() else np.hstack([levels[:, :1], levels])
    months = step * (quoted.shape[1] - 1)
    refuse_too_many(name, len(quoted), months)
    below, past = np.divmod(np.arange(months + 1), step)
    above = np.minimum(below + 1, quoted.shape[1] - 1)
    return quoted, quoted[:, below] + past / step * (quoted[:, above] - quoted[:, below])


def _refuse_gaps(table: PathTable, first: int) -> None:
    is_missing = np.isnan(table.values[:, first:])
    if is_missing.any():
        path = int(is_missing.any(axis=1).argmax())
        step = int(is_missing[path].argmax())
        place = f"{table.name}, {table.place(path, first + step)}"
        if is_missing[path, step:].all() and step and not is_missing[:, -1].all():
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
