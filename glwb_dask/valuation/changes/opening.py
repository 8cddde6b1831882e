"""One cohort of the opening book, taken to the closing date."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Floats, Ints
from glwb_dask.model.period import Period, rolled_on
from glwb_dask.model.scenario import Scenario
from glwb_dask.model.settings import Settings
from glwb_dask.valuation.books.members import column_of
from glwb_dask.valuation.books.portion import Portion
from glwb_dask.valuation.books.sharing import cohort_settings
from glwb_dask.valuation.changes.branches import Branches
from glwb_dask.valuation.changes.rolling import BOOKED, Roller, Spans
from glwb_dask.valuation.changes.valuations import Valuations

_SET_BY_A_START_AGE = ("withdrawal_start_age", "withdrawal_rate", "depleted_withdrawal_rate")


class Lot(NamedTuple):
    """Branches that are one cohort at the closing date."""

    settings: Settings
    portion: Portion
    policies: Ints
    expected: Floats
    if_staying: Floats

    def with_bonds_repriced(self, log_return: float) -> Portion:
        in_bonds = 1 - column_of(self.settings, self.portion, "equity_share")
        if not (log_return and in_bonds.any()):
            return self.portion
        accounts = self.portion.numbers["account_value"] * (1 + in_bonds * np.expm1(log_return))
        return self.portion._replace(numbers=self.portion.numbers | {"account_value": accounts})


class OpeningCohort:
    def __init__(self, settings: Settings, portion: Portion, end_durations: Floats, threads: int) -> None:
        self._settings = settings
        self._portion = portion
        self._threads = threads
        self._spans = Spans(self._column("duration"), end_durations, self._column("equity_share"))
        neutral = cohort_settings({**settings, "equity_share": 1.0}, self._spans.starts[0])
        self._scenario = Scenario.of(neutral)

    def rolled(self, period: Period) -> tuple[list[Lot], Floats]:
        """What is left at the end, and the flows of each policy on the way, as [policy, BOOKED]."""
        lots, flows = [], np.zeros((len(self._portion.counts), len(BOOKED)))
        for share, scenario in self._scenario.by_start_age():
            settings = rolled_on(self._settings, period.years)
            settings |= {name: getattr(scenario.contract, name) for name in _SET_BY_A_START_AGE}
            roller = Roller(scenario, period, self._spans, partial(self._prices, settings))
            lots += [lot for _, lot in self._lots(settings, roller.roll(self._first_branches(share)))]
            flows += roller.flows
        return lots, flows

    def _column(self, name: str) -> np.ndarray:
        return column_of(self._settings, self._portion, name)

    def _first_branches(self, share: float) -> Branches:
        count = len(self._portion.counts)
        return Branches(
            policies=np.arange(count),
            expected=np.full(count, share),
            if_staying=np.full(count, share),
            states=self._scenario.health.state_of(self._column("initial_health"), self._column("joint_health")),
            statuses=np.zeros(count, dtype=np.int64),
            care_years_used=np.full(count, self._settings["ltc_years_used"]),
            durations=self._spans.starts,
            health_seen_at=self._spans.starts,
            accounts=self._column("account_value"),
            bases=self._column("benefit_base"),
            bonus_bases=self._column("bonus_base"),
            death_bases=self._column("death_base") * self._has_death_base,
            index_levels=1 + self._column("index_return"),
        )

    @property
    def _has_death_base(self) -> np.ndarray:
        return (self._column("account_value") > 0) | (self._settings["death_base_reduction"] == "dollar")

    def _lots(self, settings: Settings, branches: Branches) -> Iterator[tuple[Ints, Lot]]:
        """Each with the positions of its branches."""
        kinds = np.stack([branches.durations.astype(np.int64), branches.care_years_used])
        for year, used in np.unique(kinds, axis=1).T.tolist():
            positions = np.flatnonzero((kinds[0] == year) & (kinds[1] == used))
            own = branches.take(positions)
            kept = [name for name in ("equity_share", "attributed_share") if name in self._portion.numbers]
            numbers = {name: self._portion.numbers[name][own.policies] for name in kept} | {
                "duration": own.durations,
                "account_value": own.accounts,
                "benefit_base": own.bases,
                "bonus_base": own.bonus_bases,
                "death_base": own.death_bases,
                "index_return": own.index_levels - 1,
            }
            portion = self._portion._replace(numbers=numbers, counts=np.ones(len(positions)), states=own.states)
            counted = {**settings, "ltc_years_used": used} if settings["ltc_years"] is not None else settings
            yield positions, Lot(counted, portion, own.policies, own.expected, own.if_staying)

    def _prices(self, settings: Settings, branches: Branches) -> Floats:
        """A choice in the period is made on the curve that is expected for its end."""
        prices, valuations = np.zeros((len(branches.policies), 1)), Valuations(["price"], self._threads)
        for positions, lot in self._lots(settings, branches):
            valuations.ask(lot.settings, lot.portion, prices, positions, lot.portion.counts)
        valuations.solve()
        return prices[:, 0]
