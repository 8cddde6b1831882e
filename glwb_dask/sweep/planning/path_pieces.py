"""Cutting the policies that go on paths into pieces of even work, and what such a piece costs."""

import math
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from glwb_dask.arrays import Floats, Ints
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
_SECONDS_PER_MEMBER = 4e-6
_PRODUCT_FIRST = ("payment_frequency", "crediting")


class PathWork:
    """Of a book in one scenario."""

    def __init__(self, book: Book, settings: Settings, outputs: Collection[str]) -> None:
        self._book = book
        self._outputs = outputs

        def numbers(name: str, number: Callable[[Any], float] = float) -> Floats:
            if name in book.numbers:
                return book.numbers[name]
            values, codes = book.terms.get(name) or ([settings[name]], np.zeros(len(book), dtype=np.int8))
            return np.array(list(map(number, values)), dtype=float)[codes]

        self._entry_ages = numbers("entry_age")
        self._durations = numbers("duration")
        self._frequencies = numbers("payment_frequency")
        max_ages = numbers("max_age", lambda age: age or DEFAULT_MAX_AGE)
        paths = numbers("paths", lambda paths: paths or 0)
        paths = np.where(paths > 0, paths, numbers("resolution", paths_in_a_book))
        self._path_dates = paths * dates_lived(self._entry_ages + self._durations, max_ages, self._frequencies)
        self._rows = numbers("withdrawal_start_age", lambda age: len(age.points) if isinstance(age, Steps) else 1)

    def pieces(self, policies: Ints, shocks: int, most_members: int | None) -> list[Ints]:
        """Policies of one product and age lie together, and so share their checks and their histories of health."""
        if not len(policies):
            return []
        terms = self._book.terms
        names = [name for name in terms if name not in (*OWN_RATES, *OF_THE_LIVES, "withdrawal_start_age")]
        names.sort(key=lambda name: name not in _PRODUCT_FIRST)
        keys = [*(terms[name].codes[policies] for name in names), self._entry_ages[policies].astype(np.int64)]
        in_order = policies[np.argsort(combined_codes(keys, len(policies))[1], kind="stable")]

        is_by_year = bool({*BY_YEAR, "decomposition"}.intersection(self._outputs))
        most_members = most_members or (_MOST_MEMBERS_BY_YEAR if is_by_year else _MOST_MEMBERS)
        work = np.maximum(self._path_dates[in_order] * self._rows[in_order], _MOST_PATH_DATES / most_members).cumsum()
        count = math.ceil(work[-1] * shocks / _MOST_PATH_DATES)
        count = max(count, min(_FEWEST_PIECES, len(policies) // _FEWEST_POLICIES))
        pieces = np.split(in_order, work.searchsorted(work[-1] * np.arange(1, count) / count, side="right"))
        return [piece for piece in pieces if len(piece)]

    def seconds(self, policies: Ints, shocks: int) -> float:
        """On one core. Paths are drawn once for each day to the next date, as far as its longest life needs."""
        markets, passes = passes_on_paths(self._outputs)
        path_dates, frequencies = self._path_dates[policies], self._frequencies[policies].astype(np.int64)
        days = np.rint(self._durations[policies] * frequencies % 1 * 4 * _DAYS / frequencies).astype(np.int64)
        products = [self._book.terms[name].codes[policies] for name in _PRODUCT_FIRST if name in self._book.terms]
        streams = combined_codes([days, *products], len(policies))[1]
        longest = np.zeros(streams.max() + 1)
        np.maximum.at(longest, streams, path_dates)
        kinds = [codes[policies] for name, (_, codes) in self._book.terms.items() if name not in OWN_RATES]
        seconds = markets * longest.sum() * SECONDS_TO_DRAW
        seconds += passes * (path_dates @ self._rows[policies] * SECONDS_TO_CARRY + len(policies) * _SECONDS_PER_MEMBER)
        return float(shocks * seconds + len(combined_codes(kinds, len(policies))[0]) * _SECONDS_PER_KIND)
