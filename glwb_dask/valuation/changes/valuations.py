"""Many valuations of cohorts, gathered so that those with the same settings share their solves."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from glwb_dask.arrays import Floats, Ints
from glwb_dask.errors import Infeasible
from glwb_dask.model.period import with_accounts_as_recorded
from glwb_dask.model.settings import Settings, is_used
from glwb_dask.valuation.books.evaluate import evaluate_portion
from glwb_dask.valuation.books.members import column_of
from glwb_dask.valuation.books.portion import Portion
from glwb_dask.valuation.outputs import Labels


class _Asked(NamedTuple):
    portion: Portion
    totals: Floats
    rows: Ints
    weights: Floats


class Valuations:
    """The same settings and policies give the same numbers to the last bit, so a step that changes nothing is 0."""

    def __init__(self, outputs: Sequence[str], threads: int) -> None:
        self._outputs = outputs
        self._threads = threads
        self._settings: dict[tuple[Any, ...], Settings] = {}
        self._asked: dict[tuple[Any, ...], list[_Asked]] = defaultdict(list)

    def ask(self, settings: Settings, portion: Portion, totals: Floats, rows: Ints, weights: Floats) -> None:
        """Each policy's outputs, times its weight, will be added to its row of totals[row, output]."""
        settings = with_accounts_as_recorded(settings)
        if not is_used("initial_rate", settings):
            settings = {**settings, "initial_rate": 0.0}
        year = int(column_of(settings, portion, "duration")[0])
        sharing = portion.has_few_dates, portion.has_few_policies, portion.states is None, *sorted(portion.numbers)
        key = year, sharing, *settings.values()
        self._settings[key] = settings
        self._asked[key].append(_Asked(portion, totals, rows, weights))

    def solve(self) -> None:
        for key, asked in self._asked.items():
            portions = {id(own.portion): own.portion for own in asked}
            values = self._values(self._settings[key], list(portions.values()))
            ends = np.cumsum([len(portion.counts) for portion in portions.values()])
            by_portion = dict(zip(portions, np.split(values, ends[:-1]), strict=True))
            for portion, totals, rows, weights in asked:
                np.add.at(totals, rows, weights[:, None] * by_portion[id(portion)])

    def _values(self, settings: Settings, portions: list[Portion]) -> Floats:
        first = portions[0]
        together = first._replace(
            numbers={name: np.concatenate([own.numbers[name] for own in portions]) for name in first.numbers},
            counts=np.ones(sum(len(own.counts) for own in portions)),
            groups=None,
            states=None if first.states is None else np.concatenate([np.asarray(own.states) for own in portions]),
        )
        valued = evaluate_portion(settings, together, self._outputs, Labels(), self._threads)
        if valued.reasons:
            raise Infeasible(next(iter(valued.reasons.values())))
        return np.hstack([valued.values[name][0] for name in self._outputs])
