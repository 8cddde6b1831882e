"""Cutting the policies that go on paths into pieces of even work, and what such a piece costs."""

import math
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import numpy as np

from glwb_dask.arrays import Ints
from glwb_dask.model.ages import DEFAULT_MAX_AGE
from glwb_dask.model.alike import OWN_RATES
from glwb_dask.model.book import OF_THE_LIVES, Book, combined_codes
from glwb_dask.model.method import paths_in_a_book
from glwb_dask.model.settings import Settings
from glwb_dask.model.steps import Steps
from glwb_dask.valuation.outputs import BY_YEAR
from glwb_dask.valuation.workload import SECONDS_TO_CARRY, SECONDS_TO_DRAW, dates_lived, passes_on_paths

_MOST_PATH_DATES = 6e9
"""In a piece: about two seconds for one valuation. Each piece makes its own paths, so smaller ones waste time."""
_FEWEST_PIECES, _FEWEST_POLICIES = 4, 500
_MOST_MEMBERS, _MOST_MEMBERS_BY_YEAR = 60_000, 10_000
_DAYS = 365
_SECONDS_PER_KIND = 1.5e-4
_SECONDS_PER_MEMBER = 8e-6
_PRODUCT_FIRST = ("payment_frequency", "crediting")


class PathWork(NamedTuple):
    """Of a book in one scenario."""

    book: Book
    settings: Settings
    outputs: Collection[str]

    def in_order(self, policies: Ints) -> Ints:
        """Policies of one product and age lie together, and so share their checks and their histories of health."""
        terms = self.book.terms
        names = [name for name in terms if name not in (*OWN_RATES, *OF_THE_LIVES, "withdrawal_start_age")]
        names.sort(key=lambda name: name not in _PRODUCT_FIRST)
        keys = (terms[name].codes[policies] for name in [*names, "entry_age"] if name in terms)
        return policies[np.argsort(combined_codes(keys, len(policies))[1], kind="stable")]

    def pieces(self, policies: Ints, shocks: int, most_members: int | None) -> list[Ints]:
        in_order = self.in_order(policies)
        is_by_year = bool({*BY_YEAR, "decomposition"}.intersection(self.outputs))
        least_work = _MOST_PATH_DATES / (most_members or (_MOST_MEMBERS_BY_YEAR if is_by_year else _MOST_MEMBERS))
        work = np.maximum(self._path_dates(in_order) * self._rows(in_order), least_work).cumsum(dtype=float)
        count = math.ceil(work[-1] * shocks / _MOST_PATH_DATES)
        count = max(count, min(_FEWEST_PIECES, len(policies) // _FEWEST_POLICIES))
        pieces = np.split(in_order, work.searchsorted(work[-1] * np.arange(1, count) / count, side="right"))
        return [piece for piece in pieces if len(piece)]

    def seconds(self, policies: Ints, shocks: int) -> float:
        """On one core. Paths are drawn once for each day to the next date, as far as its longest life needs."""
        markets, passes = passes_on_paths(self.outputs)
        terms, path_dates = self.book.terms, self._path_dates(policies)
        frequencies = self._numbers("payment_frequency", policies)
        days = np.rint(self._numbers("duration", policies) * _DAYS % (_DAYS / frequencies) * frequencies)
        products = [terms[name].codes[policies] for name in _PRODUCT_FIRST if name in terms]
        streams = combined_codes([days.astype(np.int64), *products], len(policies))[1]
        longest = np.zeros(streams.max() + 1)
        np.maximum.at(longest, streams, path_dates)
        kinds = combined_codes(
            [own.codes[policies] for name, own in terms.items() if name not in OWN_RATES], len(policies)
        )
        carrying = path_dates @ self._rows(policies) * SECONDS_TO_CARRY + len(policies) * _SECONDS_PER_MEMBER
        return float(
            shocks * (markets * longest.sum() * SECONDS_TO_DRAW + passes * carrying) + len(kinds[0]) * _SECONDS_PER_KIND
        )

    def _path_dates(self, policies: Ints) -> np.ndarray:
        years, frequencies, paths = self.years_dates_and_paths(policies)
        return years * frequencies * paths

    def years_dates_and_paths(self, policies: Ints) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of each: the years that it is carried, its dates a year, and its `paths`."""
        paths = self._numbers("paths", policies, lambda paths: paths or 0)
        paths = np.where(paths > 0, paths, self._numbers("resolution", policies, paths_in_a_book))
        ages = self._numbers("entry_age", policies) + self._numbers("duration", policies)
        max_ages = self._numbers("max_age", policies, lambda age: age or DEFAULT_MAX_AGE)
        return dates_lived(ages, max_ages, 1), self._numbers("payment_frequency", policies), paths

    def _rows(self, policies: Ints) -> np.ndarray:
        return self._numbers(
            "withdrawal_start_age", policies, lambda age: len(age.points) if isinstance(age, Steps) else 1
        )

    def _numbers(self, name: str, policies: Ints, number: Callable[[Any], float] = float) -> np.ndarray:
        if name in self.book.numbers:
            return self.book.numbers[name][policies].astype(np.float32)
        if name not in self.book.terms:
            return np.broadcast_to(np.float32(number(self.settings[name])), len(policies))
        values, codes = self.book.terms[name]
        return np.array(list(map(number, values)), dtype=np.float32)[codes[policies]]
