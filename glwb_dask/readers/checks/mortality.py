"""Whether death probabilities make sense."""

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.model.health import life_expectancy
from glwb_dask.readers.finding.table import Table
from glwb_dask.readers.meaning.by_age import AgeColumn
from glwb_dask.readers.options import UNIT_EXPONENTS

_ODD_RATIO, _IMPOSSIBLE_RATIO = 1.05, 4.0
_USUAL_EXPECTANCY, _USUAL_DEATHS_AT_65 = (9.5, 32.0), (1e-3, 0.08)
_POSSIBLE_DEATHS_AT_65 = (4e-4, 0.4)
_SPIKE, _SHORTEST_JUDGED = 4.0, 10


def implied_forces(column: AgeColumn, others: dict[str, int]) -> dict[int, Floats]:
    """The force of mortality in each band according to each of the other columns. NaN where it cannot tell."""
    found = {}
    with np.errstate(all="ignore"):
        for function, at in others.items():
            values = column.beside(at)
            if function == "lx":
                drops = -np.diff(values, append=np.nan)
                precise = drops >= 20 * _last_place(values)  # Rounding swamps a small difference.
                found[at] = np.where(precise, -np.log1p(-drops / values) / column.widths, np.nan)
            elif function == "mx":
                found[at] = values if (values[np.isfinite(values)] < 5).all() else values * np.nan
            elif function in ("qx", "px") and (column.widths == 1).all() and not (values > 1).any():
                found[at] = -np.log(1 - values if function == "qx" else values)
    return found


def _last_place(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return 10.0 ** -next((digits for digits in range(9) if (known.round(digits) == known).all()), 9)


def check_against_companions(column: AgeColumn, deaths: Floats, others: dict[str, int], is_stated: bool) -> None:
    """l, q, m and e of the same lives must agree. `is_stated` if the user gave the units, and so has the last word."""
    table, name = column.table, column.table.column_name(column.column)
    for other, forces in implied_forces(column, others).items():
        # At high rates, m and q differ by convention.
        known = (deaths > 0) & (deaths < 0.3) & (forces[: len(deaths)] > 0) & np.isfinite(forces[: len(deaths)])
        if not known.any():
            continue
        ratios = -np.log1p(-deaths[known]) / forces[: len(deaths)][known]
        if 1 / _ODD_RATIO < (ratio := float(np.median(ratios))) < _ODD_RATIO:
            continue
        message = f"mortality by column {name} is {ratio:.3g} times that by column {table.column_name(other)}. "
        better = _units_that_scale_by(1 / ratio, column.units)
        message += f'They agree with units = "{better}".' if better else f"To use the other, say column = {other + 1}."
        if not is_stated and not 1 / _IMPOSSIBLE_RATIO < ratio < _IMPOSSIBLE_RATIO:
            confirm = "" if better else f' To keep this one, say units = "{_named(column.units)}".'
            raise table.error(message + confirm)
        table.warn(message)


def check_life_expectancy(column: AgeColumn, by_year: Floats, others: dict[str, int]) -> None:
    """Against the table's own, for the death probabilities of every age from its first."""
    table, name = column.table, column.table.column_name(column.column)
    covered = int((column.starts < column.starts[0] + len(by_year)).sum())
    at = min(int(np.searchsorted(column.starts, 65)), covered - 1)
    tail = by_year[column.starts[at] - column.starts[0] :]
    if "ex" in others and np.prod(1 - tail[:-1]) < 0.05 and np.isfinite(stated := column.beside(others["ex"])[at]):
        found = life_expectancy(tail)
        if abs(found - stated) > 0.75:  # A curtate expectation is half a year less.
            table.warn(
                f"column {name} gives a life expectancy of {found:.1f} at {column.starts[at]}, but column "
                f"{table.column_name(others['ex'])} says {stated:g}. Check column, kind, units and period."
            )


def _named(units: str | None) -> str:
    return units if units in UNIT_EXPONENTS else "decimal"


def _units_that_scale_by(factor: float, units: str | None) -> str | None:
    exponent = np.log10(factor) + UNIT_EXPONENTS[_named(units)]
    fitting = (name for name, own in UNIT_EXPONENTS.items() if abs(own - exponent) < 0.1 and name != _named(units))
    return next(fitting, None) if units in (None, *UNIT_EXPONENTS) else None


def refuse_wrong_unit(column: AgeColumn, kind: str) -> None:
    """Rates that no population has, but that another unit would make ordinary. Level, made-up rates pass."""
    adults = column.values[(column.starts >= 60) & (column.starts <= 70)]
    if len(adults) < 2 or not (0 < adults[0] < adults[-1]):
        return
    typical, units = float(np.median(adults)), column.units
    too_light = typical < _POSSIBLE_DEATHS_AT_65[0] and units in UNIT_EXPONENTS and units != "decimal"
    if too_light or (kind == "mx" and typical > _POSSIBLE_DEATHS_AT_65[1] and units is None):
        bare = typical / 10.0 ** UNIT_EXPONENTS[_named(units)]
        better = min(UNIT_EXPONENTS, key=lambda name: abs(np.log10(bare / 0.012) + UNIT_EXPONENTS[name]))
        raise column.table.error(
            f"read as {_named(units)}, mortality near age 65 is {typical:.2g} a year, which no population has. With "
            f'units = "{better}" it is {bare * 10.0 ** UNIT_EXPONENTS[better]:.2g}. Give units to settle it.',
            None,
            column.column,
        )


def check_common_sense(table: Table, first_age: int, deaths: Floats, options_to_check: str) -> None:
    """The level of mortality, and its shape by age."""
    if len(deaths) < _SHORTEST_JUDGED:
        return
    ages, advice = first_age + np.arange(len(deaths)), f"If that is not meant, check {options_to_check}."
    if first_age <= 65 <= ages[-1]:
        tail = deaths[65 - first_age :]
        expectancy, is_whole = life_expectancy(tail), np.prod(1 - tail) < 0.05
        if expectancy > _USUAL_EXPECTANCY[1] or (is_whole and expectancy < _USUAL_EXPECTANCY[0]):
            table.warn(f"life expectancy at 65 is {expectancy:.1f} years, where 12 to 28 is usual. {advice}")
        elif not _USUAL_DEATHS_AT_65[0] < tail[0] < _USUAL_DEATHS_AT_65[1]:
            table.warn(f"the death probability at 65 is {tail[0]:.2g}, where 0.003 to 0.04 is usual. {advice}")
    old = deaths[(ages >= 60) & (ages <= 90) & (deaths < 1)]
    if len(old) > 20 and old[-1] < 1.3 * old[0]:
        table.warn(
            f"mortality hardly rises in old age, from {old[0]:.2g} to {old[-1]:.2g} in {len(old)} years. {advice}"
        )
    before, here, after = deaths[:-2], deaths[1:-1], deaths[2:]
    spikes = (here > _SPIKE * np.maximum(before, after)) | (_SPIKE * here < np.minimum(before, after))
    for at in np.flatnonzero(spikes & (ages[1:-1] >= 40) & (np.cumprod(1 - before) > 1e-3))[:1]:
        table.warn(
            f"the death probability at {ages[at + 1]} is {here[at]:.3g}, between {before[at]:.3g} and "
            f"{after[at]:.3g}. Check that cell."
        )
