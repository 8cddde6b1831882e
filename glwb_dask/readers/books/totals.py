"""Rows of totals, known by their sums."""

import re
from collections.abc import Iterator

import numpy as np

from glwb_dask.arrays import Bools, Floats
from glwb_dask.errors import listed
from glwb_dask.model.settings import PARAMETERS
from glwb_dask.readers.books.units import AMOUNTS
from glwb_dask.readers.books.values import is_optional
from glwb_dask.readers.columns.cells import Cells
from glwb_dask.readers.columns.numbers import matches
from glwb_dask.readers.finding.labels import without_accents
from glwb_dask.readers.finding.summaries import STATISTIC, TOTAL

_TOTAL_WORD = rf"(?i)^\W*{TOTAL}($|[^\pL\d_-])"
_STATISTIC_WORD = rf"(?i)^\W*{STATISTIC}($|[^\pL\d_-])"
_ROWS_AT_THE_END = 10
_SUM_FORMULA = r"(?i)=\s*(SUM|SUMME|SOMME|SUBTOTAL)\((\d+[,;])?\$?[A-Z]+\$?\d+:"
_NEIGHBOURS = 20
_STRIKING_RUN, _STRIKING_DIGITS = 4, 4
"""A sum of so many unlike amounts, or one that fits to so many digits, is seldom a coincidence."""
_CERTAIN_RUN, _CERTAIN_DIGITS = 10, 6


def leave_out_totals(cells: Cells, columns: dict[str, list[int]]) -> None:
    """A totals row holds the sums of the rows above or below it, and does not look like them."""
    positions = [at for name in AMOUNTS for at in columns.get(name, [])]
    if not positions:
        return
    rows = _Rows(cells, columns, positions)
    is_total = rows.totals(np.arange(len(cells)))
    if not is_total.any():
        is_total = rows.totals(np.arange(len(cells))[::-1])
    is_total |= rows.sums_by_formula()
    if is_total.any() and not is_total.all():
        numbers = cells.rows[is_total].tolist()
        which = f"row {numbers[0]} holds" if len(numbers) == 1 else f"rows {listed(numbers)} hold"
        cells.head.warn(f"{which} the totals of other rows, and {'was' if len(numbers) == 1 else 'were'} left out.")
        cells.leave_out(is_total, "totals")


def fault_false_totals(cells: Cells, columns: dict[str, list[int]]) -> None:
    """What looks like a total but is not the sum is no policy either, and may show that rows are lost."""
    message = "this looks like a row of totals, but the other rows do not add up to it. Are some missing?"
    ends = [0, len(cells) - 1]
    for column in _label_columns(columns):
        is_called_total = np.zeros(len(cells), dtype=bool)
        is_called_total[ends] = matches(cells.text(column).take(ends), _TOTAL_WORD)
        cells.fault(is_called_total, column, lambda _: message)
    positions = [at for name in AMOUNTS for at in columns.get(name, [])]
    if not positions:
        return
    rows = _Rows(cells, columns, positions)
    advice = "this looks like a summary of the policies. Leave it out, as with range."
    cells.fault(rows.statistics(), None, lambda _: advice)
    if len(cells) > _STRIKING_RUN:
        sizes = np.nansum(rows.amounts, axis=1)
        if 2 * sizes[-1] >= sizes[:-1].sum() > 0 and rows.looks_unlike_a_policy(len(cells) - 1):
            cells.fault(np.arange(len(cells)) == len(cells) - 1, None, lambda _: message)


def _label_columns(columns: dict[str, list[int]]) -> list[int]:
    return list(dict.fromkeys([0, *columns.get("policy", [])]))


def _pattern(text: str) -> str:
    """A1 and B22 have one pattern."""
    return re.sub(r"\d+", "9", re.sub(r"[^\W\d_]+", "a", without_accents(text)))


class _Rows:
    def __init__(self, cells: Cells, columns: dict[str, list[int]], positions: list[int]) -> None:
        self._cells = cells
        self._positions = positions
        self.amounts = np.stack([cells.numbers(at) for at in positions], axis=1)
        optional = [at for name, found in columns.items() if name in PARAMETERS and is_optional(name) for at in found]
        others = {0, *(at for found in columns.values() for at in found)} - {*positions, *optional}
        self._id_column = columns["policy"][0] if "policy" in columns else None
        self._others = sorted(others)
        self._labels = [at for at in _label_columns(columns) if at in others]
        self._texts = {at: cells.text(at) for at in self._labels}
        self._empty: dict[int, Bools] = {}
        self._rounding = np.array([10.0 ** cells.unit(at).exponent for at in positions])

    def sums_by_formula(self) -> Bools:
        """A workbook that a program wrote has its formulas, and no values for them."""
        found = np.zeros(len(self.amounts), dtype=bool)
        for column, values in zip(self._positions, self.amounts.T, strict=True):
            if np.isnan(values).any():
                found |= matches(self._cells.text(column), _SUM_FORMULA)
        return found & np.isnan(self.amounts).all(axis=1)

    def statistics(self) -> Bools:
        """Rows like "Mean" at either end. Max may be a name, so the word alone shows it only under a total."""
        count = len(self.amounts)
        ends = np.unique(np.r_[: min(_ROWS_AT_THE_END, count), max(count - _ROWS_AT_THE_END, 0) : count])
        found = np.zeros(count, dtype=bool)
        for texts in self._texts.values():
            for row in ends[matches(texts.take(ends), _STATISTIC_WORD)].tolist():
                is_a_name = (
                    texts[row].as_py().lower().startswith(("max", "min")) and not self._cells.other_lines["totals"]
                )
                found[row] = not is_a_name or self.looks_unlike_a_policy(row)
        return found

    def totals(self, order: np.ndarray) -> Bools:
        """Going through the rows in this order, those that sum the rows since an earlier total, or since the start."""
        amounts = self.amounts[order]
        before = np.vstack([np.zeros(amounts.shape[1]), np.nancumsum(amounts, axis=0)])
        is_total = np.zeros(len(order), dtype=bool)
        groups: list[Floats] = []
        start = 0
        while start < len(order):
            if (
                groups
                and self._sums_groups(amounts[start], groups)
                and self._is_no_policy(order[start], amounts[:start])
            ):
                found: int | None = start
            else:
                fitting = self._fitting(amounts, before, start)
                found = next((at for at in fitting if self._is_no_policy(order[at], amounts[start:at])), None)
                if found is None:
                    break
                groups.append(before[found] - before[start])
            assert found is not None
            is_total[order[found]] = True
            start = found + 1
        if groups and not is_total[order[-1]]:  # The last group may have no subtotal of its own.
            rest = amounts[~is_total[order]][:-1]
            is_sum = self._fits(amounts[-1:], np.nansum(rest, axis=0)[None], len(rest))[0]
            is_total[order[-1]] = is_sum and self._is_no_policy(order[-1], rest)
        return is_total

    def _fitting(self, amounts: Floats, before: Floats, start: int) -> Iterator[int]:
        """In windows that grow, so that many subtotals do not each cost a pass over the book."""
        low, size = start + 1, 256
        while low < len(amounts):
            high = min(low + size, len(amounts))
            fits = self._fits(amounts[low:high], before[low:high] - before[start], high - start)
            yield from (low + np.flatnonzero(fits)).tolist()
            low, size = high, 4 * size

    def _sums_groups(self, row: Floats, groups: list[Floats]) -> bool:
        return bool(self._fits(row[None], np.cumsum(groups[::-1], axis=0), len(self.amounts)).any())

    def _fits(self, stated: Floats, sums: Floats, count: int) -> Bools:
        """[row], allowing for amounts that were rounded after they were summed."""
        allowed = np.minimum(self._rounding * (1 + np.sqrt(count)) / 2, 1e-4 * abs(sums)) + 1e-9 * abs(sums)
        agrees = abs(stated - sums) <= allowed
        return np.asarray((agrees | np.isnan(stated)).all(axis=1) & (agrees & (sums > 0)).any(axis=1))

    def _is_no_policy(self, row: int, summed: Floats) -> bool:
        """For a row whose amounts fit. The more it looks like a policy, the less likely the fit must be by chance."""
        if self.looks_unlike_a_policy(row):
            return (
                len(summed) > 1
                or self._is_called_total(row)
                or (self._id_column is not None and self._has_odd_label(row))
            )
        sizes = np.nansum(summed, axis=1)
        if len(np.unique(sizes[sizes > 0])) < 2:
            return False
        digits = max(len(f"{value:.2f}".replace(".", "").strip("0")) for value in np.nan_to_num(self.amounts[row]))
        is_end = row in (0, len(self.amounts) - 1)
        if is_end and self._has_lone_form(row):
            return True
        if any(re.fullmatch(r"\D{3,}", texts[row].as_py()) for texts in self._texts.values()):
            return len(summed) >= _STRIKING_RUN or digits >= _STRIKING_DIGITS
        return is_end and (len(summed) >= _CERTAIN_RUN or digits >= _CERTAIN_DIGITS)

    def looks_unlike_a_policy(self, row: int) -> bool:
        return self._has_gaps(row) or self._is_called_total(row) or self._has_odd_label(row)

    def _has_odd_label(self, row: int) -> bool:
        """Words, or nothing, among ids."""
        for column, texts in self._texts.items():
            near = [_pattern(text) for text in texts.take(self._neighbours(row)).to_pylist()]
            own = texts[row].as_py()
            are_ids = 2 * sum("9" in pattern for pattern in near) > len(near)
            is_id = re.search(r"\d", own) and " " not in own
            is_rare = 2 * near.count(_pattern(own)) < len(near)
            if (not own and column == self._id_column) or (are_ids and not is_id and is_rare):
                return True
        return False

    def _has_lone_form(self, row: int) -> bool:
        """Like "Whole book" under X and Y."""
        for texts in self._texts.values():
            near = {_pattern(text) for text in texts.take(self._neighbours(row)).to_pylist()}
            if len(near) == 1 and (own := _pattern(texts[row].as_py())) not in near and "9" not in own:
                return True
        return False

    def _is_called_total(self, row: int) -> bool:
        return any(matches(texts[row : row + 1], _TOTAL_WORD)[0] for texts in self._texts.values())

    def _has_gaps(self, row: int) -> bool:
        """Whether it leaves empty what most rows around it fill."""
        for column in self._others:
            if column not in self._empty:
                self._empty[column] = self._cells.is_empty(column)
            if self._empty[column][row] and self._empty[column][self._neighbours(row)].mean() <= 0.5:
                return column in self._labels or (self._empty[column].mean() < 0.5 and self._is_needed(column))
        return False

    def _is_needed(self, column: int) -> bool:
        """Rows with an empty cell here are all larger than most, as totals are. So it is no optional column."""
        sizes = np.nansum(self.amounts, axis=1)
        return bool(np.median(sizes[self._empty[column]]) >= 1.5 * np.median(sizes[~self._empty[column]]))

    def _neighbours(self, row: int) -> np.ndarray:
        near = np.arange(max(row - _NEIGHBOURS, 0), min(row + _NEIGHBOURS, len(self.amounts)))
        return near[near != row]
