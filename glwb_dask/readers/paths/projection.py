"""`[projection]`, to a Projection with its paths."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import field_validator

from glwb_dask.errors import InputError, Note, located
from glwb_dask.model.parameter import Flag, Whole, rate, to_number
from glwb_dask.model.projection import MONTHS_A_YEAR, USUAL_RATE_MATURITY, Generator, GivenPaths, Projection
from glwb_dask.readers.options import Options, spelt_as_ours
from glwb_dask.readers.paths.options import IndexOptions, PathOptions, RateOptions, months_in
from glwb_dask.readers.paths.rates import Quoting
from glwb_dask.readers.paths.series import Series, open_paths, read_index, read_rate, read_variance
from glwb_dask.readers.paths.table import refuse_too_many

FILES = ("equity", "bonds", "rate", "variance")
_STORED_STEPS = (1, 3, 6, 12)
_GENERATED_YEARS = 30


class _ProjectionOptions(Options):
    years: Any = None
    every: Any = "1Y"
    hedge: Literal["none", "delta", "delta_rho"] = "none"
    of: Literal["guarantee_value", "market_risk_benefit"] = "guarantee_value"
    liability: Any = True
    equity: Any = None
    bonds: Any = None
    rate: Any = None
    variance: Any = None
    generate: dict[str, Any] | None = None

    @field_validator("hedge", "of", mode="before")
    @classmethod
    def _any_spelling(cls, value: Any) -> Any:
        return spelt_as_ours(value)


class _GeneratorOptions(Options):
    paths: Any = 1000
    seed: Any = 0
    equity_premium: Any = 0.0


def read_projection(typed: Mapping[str, Any], folders: Mapping[str, Path]) -> Projection:
    """`folders` are those that each file's name is relative to."""
    options = _ProjectionOptions.parse(typed)
    with located("every"):
        every = months_in(options.every)
        if every not in _STORED_STEPS:
            raise InputError(f'{options.every!r} will not do. Write "1Y", "6M", "3M" or "1M".')
    with located("years"):
        months = None if options.years is None else _months_of(options.years, every)
    named = [name for name in FILES if getattr(options, name) is not None]
    paths: GivenPaths | Generator
    if options.generate is not None:
        if named:
            raise InputError(f"generate and {named[0]} are both given. Keep one.")
        months = months or _GENERATED_YEARS * MONTHS_A_YEAR
        with located("generate"):
            paths = _generator(options.generate)
        refuse_too_many("generate", paths.paths, months)
    elif "equity" in named:
        paths = _given(options, folders, months, every)
        months = paths.equity.shape[1]
    else:
        raise InputError(
            "it has no paths of the fund. Give equity = { file = …, kind = … }, or generate = { paths = 1000 }."
        )
    with located("liability"):
        has_liability = Flag().parse(options.liability)
    if options.hedge != "none" and not has_liability:
        raise InputError(f'hedge = "{options.hedge}" is set from the liability, and liability is false. Keep one.')
    if options.hedge == "delta_rho" and isinstance(paths, GivenPaths) and paths.rates is None:
        raise InputError(
            'hedge = "delta_rho" needs paths of the rate. Give rate = { file = … }, or write hedge = "delta".'
        )
    return Projection(months, every, options.hedge, options.of, paths, has_liability)


def _months_of(years: Any, every: int) -> int:
    is_a_length = isinstance(years, str) and years.strip()[-1:].isalpha()
    months = months_in(years) if is_a_length else to_number(years) * MONTHS_A_YEAR
    if months <= 0 or abs(months - every * round(months / every)) > 0.01:
        raise InputError(f'{years} is not a whole number of steps of every = "{every}M", from one up.')
    refuse_too_many(str(years), 1, round(months))
    return round(months)


def _generator(typed: Mapping[str, Any]) -> Generator:
    options = _GeneratorOptions.parse(typed)
    kinds = {"paths": Whole(1, 10**15), "seed": Whole(0, 2**53 - 1), "equity_premium": rate(-0.3, 0.3)}
    found: dict[str, Any] = {}
    for name, kind in kinds.items():
        with located(name):
            found[name] = kind.parse(getattr(options, name))  # type: ignore[attr-defined]
    return Generator(**found)


def _read_series(name: str, typed: Any, folder: Path) -> Series:
    if name == "rate":
        of_rate = RateOptions.parse(typed)
        return read_rate(open_paths(of_rate, folder), of_rate)
    if name == "variance":
        of_variance = PathOptions.parse(typed)
        return read_variance(open_paths(of_variance, folder), of_variance)
    of_index = IndexOptions.parse(typed)
    return read_index(open_paths(of_index, folder), of_index, name == "equity")


def _given(options: _ProjectionOptions, folders: Mapping[str, Path], months: int | None, every: int) -> GivenPaths:
    series: dict[str, Series] = {}
    for name in (name for name in FILES if getattr(options, name) is not None):
        with located(name):
            series[name] = _read_series(name, getattr(options, name), folders[name])
    equity = series["equity"]
    for name, other in series.items():
        _refuse_other_length(name, other, equity)
    months = months or equity.months // every * every or every
    if months > equity.months:
        raise InputError(
            f"years: the horizon of {months:,} months is past the end of the paths, for {equity.table.name} has "
            f"{equity.months:,}. Lower years, or check step."
        )
    paths = _together(series, months)
    for warning in (warning for reading in paths.readings for warning in reading.warnings):
        warnings.warn(warning, Note, stacklevel=2)
    return paths


def _together(series: Mapping[str, Series], months: int) -> GivenPaths:
    labels = next((own.table.labels for own in series.values() if own.table.labels is not None), None)
    by_month = {name: _in_order_of(labels, name, own) for name, own in series.items()}
    trusted = {name for name, own in series.items() if own.is_trusted}
    quoting = series["rate"].quoting if "rate" in series else None
    quoting = quoting or Quoting("zero", USUAL_RATE_MATURITY, "continuous")
    return GivenPaths(
        labels=np.arange(1, len(by_month["equity"]) + 1) if labels is None else labels,
        equity=np.exp(by_month["equity"][:, :months], order="C"),
        bonds=np.exp(by_month["bonds"][:, :months], order="C") if "bonds" in series else None,
        rates=by_month["rate"][:, : months + 1].copy() if "rate" in series else None,
        rate_maturity=quoting.maturity,
        coupons_a_year=quoting.coupons_a_year,
        first_rates_are_trusted="rate" in trusted,
        readings=tuple(own.reading._replace(line=f"{name} from {own.reading.line}") for name, own in series.items()),
        variances=by_month["variance"][:, : months + 1].copy() if "variance" in series else None,
        first_variances_are_trusted="variance" in trusted,
    )


def _refuse_other_length(name: str, other: Series, equity: Series) -> None:
    if (len(other.by_month), other.months) != (len(equity.by_month), equity.months):
        raise InputError(
            f"the files have different lengths: equity, {equity.table.name}, has {len(equity.by_month):,} paths "
            f"of {equity.months:,} months, and {name}, {other.table.name}, has {len(other.by_month):,} "
            f"of {other.months:,}. Check each file's step and first_step."
        )


def _in_order_of(labels: np.ndarray | None, name: str, series: Series) -> np.ndarray:
    """Paths are matched by their labels where both files have some, and otherwise by their order."""
    if labels is None or series.table.labels is None:
        return series.by_month
    row_of = {label: row for row, label in enumerate(series.table.labels.tolist())}
    if missing := [label for label in labels.tolist() if label not in row_of]:
        raise InputError(f"{name}: {series.table.name} has no path {missing[0]}, which another of the files has.")
    return series.by_month[[row_of[label] for label in labels.tolist()]]
