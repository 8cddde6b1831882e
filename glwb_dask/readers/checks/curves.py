"""Whether a curve makes sense."""

from collections.abc import Sequence

import numpy as np

from glwb_dask.arrays import Bools, Floats
from glwb_dask.model.rates import YieldCurve
from glwb_dask.readers.cells.sheet import Row
from glwb_dask.readers.finding.table import Table
from glwb_dask.readers.meaning.bootstrap import PERIODS_A_YEAR, from_zero_rates
from glwb_dask.readers.meaning.curve_words import kind_in

_LONGEST_PUBLISHED = 150
"""Years. EIOPA's curves end there."""
_HIGHEST_USUAL, _FLATTEST_USUAL, _USUAL_FORWARDS = 0.2, 1e-3, (-0.04, 0.25)
_TIMES_APART, _LEAST_GAP = 3.5, 0.005
_AGREEMENT, _GROSS_DISAGREEMENT = 2e-4, 0.01
"""In the zero rate."""


def check_unstated_maturity_unit(table: Table, numbers: list[float], remark: Sequence[str]) -> None:
    """Maturities with no unit are years, unless they look like months or days."""
    longest, advice = max(numbers), 'key_unit = "years", "months" or "days"'
    long = [number for number in numbers if number >= 12]
    like_months = len(long) > 1 and all(number % 6 == 0 for number in long) and any(number % 10 for number in long)
    if (longest > _LONGEST_PUBLISHED and len(numbers) > 2 and len(long) > 1) or (like_months and longest > 100):
        raise table.error(
            f"its maturities run to {longest:g}, which looks like months or days. Settle it with {advice}."
        )
    if longest > _LONGEST_PUBLISHED or like_months or remark:
        table.warn(f"its maturities, up to {longest:g}, were read as years. To confirm or change that, give {advice}.")


def check_rates(table: Table, curve: YieldCurve, rows: list[Row], is_stated: bool) -> None:
    """`is_stated` if the unit cannot be what is wrong."""
    zeros, advice = -curve.log_discounts / curve.maturities, "" if is_stated else " If that is wrong, give units."
    if zeros.max() > _HIGHEST_USUAL:
        table.warn(f"its zero rates reach {zeros.max():.1%} a year, which is very high.{advice}")
        return
    if 0 < abs(zeros).max() < _FLATTEST_USUAL and curve.maturities[-1] >= 5:
        advice = advice and ' If the numbers are decimals already, say units = "decimal".'
        table.warn(f"no zero rate is above {abs(zeros).max():.3%} a year, which is very low.{advice}")
    forwards = curve.forward(np.r_[0, curve.maturities[:-1]])
    odd = (forwards < _USUAL_FORWARDS[0]) | (forwards > _USUAL_FORWARDS[1])
    for at in np.flatnonzero(odd & (np.diff(curve.maturities, prepend=0) > 0.2))[:1]:
        table.warn(
            f"the quote at {curve.maturities[at]:.3g} years, in row {rows[at].number}, implies a forward rate of "
            f"{forwards[at]:.1%} a year. Check it and the one before."
        )
        return
    for at in np.flatnonzero(_stands_apart(curve.maturities, zeros))[:1]:
        table.warn(
            f"the quote at {curve.maturities[at]:.3g} years, in row {rows[at].number}, gives a zero rate of "
            f"{zeros[at]:.2%}, which is far from those beside it. Check its decimal point."
        )


def _stands_apart(maturities: Floats, zeros: Floats) -> Bools:
    """Which rates are several times those on both sides of them, or a small part."""
    if len(zeros) < 3:
        return np.zeros(len(zeros), dtype=bool)
    padded = np.r_[zeros[1], zeros, zeros[-2]]
    lower, higher = np.minimum(padded[:-2], padded[2:]), np.maximum(padded[:-2], padded[2:])
    is_low = (_TIMES_APART * abs(zeros) < lower) & (lower - zeros > _LEAST_GAP)
    is_high = (zeros > _TIMES_APART * abs(higher)) & (zeros - higher > _LEAST_GAP)
    # A curve may start low and climb, but it then goes on climbing.
    climbs_on = zeros[2] - zeros[1] > (zeros[1] - zeros[0]) * min((maturities[2] / maturities[1] - 1) / 2, 0.3)
    is_low[0] &= not climbs_on
    is_high[-1] &= zeros[-2] > _LEAST_GAP
    return np.asarray(is_low | is_high)


def check_against_other_form(
    table: Table, curve: YieldCurve, rows: list[Row], column: int, kind: str, is_stated: bool
) -> None:
    """Where a block has one column of zero rates and one of discount factors, they must be the same curve."""
    rates, factors = (_columns_of_kind(table, column, form) for form in ("zero", "discount"))
    if len(rates) != 1 or len(factors) != 1 or column not in (rates if kind == "zero" else factors):
        return
    quoted = _numbers(table, rows, rates[0])
    discounts = _numbers(table, rows, factors[0])
    # Short maturities magnify the rounding of a discount factor.
    known = np.isfinite(quoted) & (discounts > 0) & (curve.maturities >= 1)
    if not known.any():
        return
    times, truth = curve.maturities[known], np.log(discounts[known])
    rounding = _rounding_of(discounts[known])

    def gap(log_discounts: np.ndarray) -> float:
        return float(np.nan_to_num((abs(log_discounts - truth) - rounding / discounts[known]) / times, nan=1).max())

    with np.errstate(invalid="ignore"):
        gaps = {
            (compounding, units): gap(from_zero_rates(times, quoted[known] * scale, compounding))
            for compounding in ("continuous", *PERIODS_A_YEAR, "simple")
            for units, scale in (("decimal", 1), ("percent", 1e-2), ("bp", 1e-4))
        }
    best = min(gaps, key=gaps.__getitem__)
    if (found := gaps[best] if kind == "discount" else gap(curve.log_discounts[known])) <= _AGREEMENT:
        return
    message = (
        f"the rates in column {table.column_name(rates[0])} and the discount factors in column "
        f"{table.column_name(factors[0])} differ by up to {found * 1e4:,.0f} bp a year. "
    )
    if gaps[best] <= _AGREEMENT:
        message += f'They agree with compounding = "{best[0]}", units = "{best[1]}".'
        if found > _GROSS_DISAGREEMENT and not is_stated:
            raise table.error(message)
    table.warn(message if gaps[best] <= _AGREEMENT else f"{message}Column {column + 1} was used.")


def _columns_of_kind(table: Table, column: int, kind: str) -> list[int]:
    """In the block of `column`."""
    others = [at for at in range(table.width) if table.keys and at not in table.keys]
    return [at for at in others if table.key_of(at) == table.key_of(column) and kind_in(table.title(at)) == kind]


def _numbers(table: Table, rows: list[Row], column: int) -> np.ndarray:
    return np.array([table.number_or_nan(row, column) for row in rows])


def _rounding_of(values: np.ndarray) -> float:
    return 0.5 * 10.0 ** -next((digits for digits in range(2, 9) if (values.round(digits) == values).all()), 9)
