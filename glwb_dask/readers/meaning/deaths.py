"""A column of qx, lx, px or mx, by single ages or by bands, as one-year death probabilities."""

from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.model.ages import DEFAULT_MAX_AGE
from glwb_dask.model.health import life_expectancy
from glwb_dask.readers.checks.mortality import check_against_companions, check_life_expectancy, implied_forces
from glwb_dask.readers.meaning.by_age import AgeColumn
from glwb_dask.readers.meaning.life_columns import spans_its_band
from glwb_dask.readers.options import LifeOptions

_MANY_LEFT = 0.05
"""Of those aged 65. Fewer than that in an open band may all die in its first year, as the table has it."""


class Deaths(NamedTuple):
    first_age: int
    probabilities: Floats


def one_year_deaths(column: AgeColumn, kind: str, others: dict[str, int], options: LifeOptions) -> Deaths:
    """`others` are the columns with other functions of the same lives. The force is constant within a band."""
    _refuse_impossible_values(column, kind)
    values, widths = column.values, column.widths
    if kind == "lx":
        count = int((values[:-1] > 0).sum())
        deaths = _per_year(1 - values[1 : count + 1] / values[:count], widths[:count])
    elif kind == "mx":
        deaths = -np.expm1(-values)
    else:
        deaths = values if kind == "qx" else 1 - values
        if (widths > 1).any() and _period(column, deaths, others, options) == "band":
            column.table.facts["Bands"] = "each probability is for its whole band, at a constant force"
            deaths = _per_year(deaths, widths)
    check_against_companions(column, deaths, others, is_stated=options.units is not None)
    by_year = _through_last_band(column, np.repeat(deaths, widths[: len(deaths)]), kind, others)
    check_life_expectancy(column, by_year, others)
    return Deaths(int(column.starts[0]), by_year)


def _per_year(deaths: Floats, widths: np.ndarray) -> Floats:
    return np.where(widths == 1, deaths, 1 - (1 - deaths) ** (1 / widths))


def _refuse_impossible_values(column: AgeColumn, kind: str) -> None:
    table, values = column.table, column.values

    def refuse_first(faulty: np.ndarray, message: str) -> None:
        for position in np.flatnonzero(faulty)[:1]:
            raise table.error(f"{values[position]:g} {message}", column.rows[position], column.column)

    refuse_first(values < 0, "is negative.")
    if kind == "lx":
        refuse_first(np.diff(values, prepend=np.inf) > 0, "survivors are more than at the age before.")
        if len(values) < 2 or values[0] == 0:
            raise table.error("survivors are needed at two ages at least.", None, column.column)
    elif kind != "mx":
        hint = ' If these are not decimals, say units = "percent", "per_mille" or "per_100000".'
        refuse_first(values > 1, f"is not a probability.{'' if column.units else hint}")


def _period(column: AgeColumn, deaths: Floats, others: dict[str, int], options: LifeOptions) -> str:
    """Whether a band's probability is for each year in it, or for all of it."""
    if options.period:
        return options.period
    table, wide = column.table, (column.widths > 1) & (deaths > 0) & (deaths < 1)
    for forces in implied_forces(column, others).values():
        if (known := wide & (forces > 0) & np.isfinite(forces)).any():
            years_covered = -np.log1p(-deaths[known]) / forces[known]
            return "band" if np.median(np.log(years_covered**2 / column.widths[known])) > 0 else "year"
    readings = {"year": deaths, "band": _per_year(deaths, column.widths)}
    expected = {period: life_expectancy(np.repeat(q, column.widths)) for period, q in readings.items()}
    if "ex" in others and np.isfinite(stated := column.beside(others["ex"])[0]):
        return min(expected, key=lambda period: abs(expected[period] - stated))
    if spans_its_band(table, column.column):
        return "band"
    choice = (
        f'Life expectancy at {column.starts[0]} is {expected["year"]:.1f} years with period = "year", and '
        f'{expected["band"]:.1f} with period = "band", as in an abridged table.'
    )
    if column.has_bare_steps:
        raise table.error(f"its ages go in steps, and a probability could be for one year or for the step. {choice}")
    table.warn(f"each band's probability was read as that of one year. {choice}")
    return "year"


def _through_last_band(column: AgeColumn, deaths: Floats, kind: str, others: dict[str, int]) -> Floats:
    """An open band, like 85+, has q = 1. Its lives last as long as the table's ex or mx says."""
    is_abridged, last_age = (column.widths > 1).any(), int(column.starts[-1])
    before = deaths[: last_age - column.starts[0]]
    closes = column.ends_open or (is_abridged and kind == "qx" and column.values[-1] == 1)
    left = np.prod(1 - before[max(65 - column.starts[0], 0) :])
    if not closes or last_age >= DEFAULT_MAX_AGE - 1 or left < (1e-3 if is_abridged else _MANY_LEFT):
        return deaths
    if kind in ("qx", "px") and deaths[-1] < 1:
        return deaths
    if not (force := _last_force(column, kind, others)):
        if left >= _MANY_LEFT:
            column.table.warn(f"{left:.0%} of those aged 65 reach its last band, and die at age {last_age}.")
        return deaths
    column.table.facts["Last band"] = f"from age {last_age}, a constant force of {force:.3g}"
    return np.r_[before, np.full(DEFAULT_MAX_AGE - 1 - last_age, -np.expm1(-force)), 1]


def _last_force(column: AgeColumn, kind: str, others: dict[str, int]) -> float | None:
    forces = [column.values[-1]] if kind == "mx" else []
    forces += [1 / max(column.beside(others["ex"])[-1], 1e-9)] if "ex" in others else []
    forces += [column.beside(others["mx"])[-1]] if "mx" in others else []
    return next((force for force in forces if 0 < force < 100), None)
