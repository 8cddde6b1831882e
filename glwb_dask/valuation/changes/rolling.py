"""Policies taken through a period by the table of events, on one path of the market.

Deaths, health and lapses are in expectation. Deaths accrue evenly, and those after the last date are paid at the end.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Floats, Ints
from glwb_dask.model.contract import ON_THE_DATE
from glwb_dask.model.events.actions import (
    ACTIONS,
    AT_INCEPTION,
    DEFER,
    END,
    INSTALMENT,
    LAPSE,
    NO_INSTALMENT,
    SURRENDER,
    WITHDRAW,
    Action,
)
from glwb_dask.model.events.cells import CLAIMING, DEAD, WELL
from glwb_dask.model.events.flows import COMPONENTS, LEGS, RIDER_FEES
from glwb_dask.model.events.rules import Policy
from glwb_dask.model.events.table import EventTable, events_of
from glwb_dask.model.events.terms import Terms
from glwb_dask.model.period import Period
from glwb_dask.model.scenario import Scenario
from glwb_dask.model.schedule import schedule_of
from glwb_dask.valuation.changes.branches import Branches, joined

BOOKED = (*LEGS, RIDER_FEES)
_GOING_ON = (INSTALMENT, NO_INSTALMENT, WITHDRAW, DEFER)
_LEAST_CHANCE = 1e-12
_TIE = 1e-10


class Spans(NamedTuple):
    """By policy."""

    starts: Floats
    ends: Floats
    """These two are durations."""
    equity_shares: Floats


class _Outcome(NamedTuple):
    branches: Branches
    flows: Floats
    """[branch, BOOKED]."""
    paid: Floats
    """To the policyholder."""


class Roller:
    def __init__(
        self, scenario: Scenario, period: Period, spans: Spans, price_of: Callable[[Branches], Floats]
    ) -> None:
        """`scenario` is the cohort's, with one start age. `price_of` is asked only where there is a choice."""
        contract = scenario.contract
        assert isinstance(contract.account_fee, float)
        self._scenario = scenario
        self._contract = contract
        self._fee = contract.account_fee
        self._period = period
        self._spans = spans
        self._price_of = price_of
        self._conditions = np.where(scenario.health.claiming, CLAIMING, WELL)
        self._matrices = scenario.health.yearly_matrices(contract.entry_age, contract.max_age, contract.duration)
        self.flows = np.zeros((len(spans.starts), len(BOOKED)))
        """What is expected of each policy in the period, undiscounted."""

    def roll(self, branches: Branches) -> Branches:
        """Those whose contract ends in the period are not among the result."""
        contract, arrived = self._contract, []
        frequency = contract.payment_frequency
        dates = (branches.durations * frequency + ON_THE_DATE).astype(np.int64) + 1
        dates = np.minimum(dates, contract.next_anniversary * frequency)
        for date in np.unique(dates).tolist():
            table = events_of(replace(contract, duration=(date - 0.5) / frequency))
            own = branches.take(dates == date)
            own = own._replace(statuses=table.todays_statuses[self._conditions[own.states]])
            arrived += self._through(table, self._after_inception(table, own))
        return joined(arrived)

    def _through(self, table: EventTable, branches: Branches) -> list[Branches]:
        arrived = []
        for event in np.flatnonzero(~table.dates.is_any_time).tolist():
            time, ends = float(table.dates.time[event]), self._spans.ends[branches.policies]
            # An anniversary is met only if the duration reaches it, for that is how a valuation counts it.
            meets = ends >= time - (ON_THE_DATE / self._contract.payment_frequency if time % 1 else 0)
            rest = branches.take(~meets)
            arrived.append(self._after_deaths(table, event, self._grown(rest, ends[~meets]), rest.durations))
            if not meets.any():
                break
            branches = self._after_date(table, event, branches.take(meets))
        return arrived

    def _after_inception(self, table: EventTable, branches: Branches) -> Branches:
        is_due = (branches.durations == 0) & (self._spans.ends[branches.policies] > 0)
        if not is_due.any():
            return branches
        charged = self._applied(AT_INCEPTION, table, 0, branches, WELL)
        self._book(charged, is_due * branches.expected)
        return branches._replace(accounts=np.where(is_due, charged.branches.accounts, branches.accounts))

    def _after_date(self, table: EventTable, event: int, before: Branches) -> Branches:
        time, investment = float(table.dates.time[event]), self._contract.investment
        branches = self._grown(before, np.full(len(before.policies), time))
        if investment.is_indexed and time % 1 == 0:
            credited = branches.accounts * (1 + investment.credit(branches.index_levels - 1))
            branches = branches._replace(accounts=credited, index_levels=np.ones(len(credited)))
        branches = self._after_deaths(table, event, branches, before.durations)
        if time == self._contract.horizon:
            self._book(self._applied(END, table, event, branches, DEAD), branches.expected)
            return branches.take(np.zeros(0, dtype=np.int64))
        return self._after_actions(table, event, branches if time % 1 else self._by_health(branches, int(time)))

    def _grown(self, branches: Branches, durations: Floats) -> Branches:
        """An account is rebalanced all the time, as in the valuation."""
        starts, ends, equity_shares = (column[branches.policies] for column in self._spans)
        shares_past = (np.array([branches.durations, durations]) - starts) / np.maximum(ends - starts, 1e-300)
        fund, bonds = (np.diff(own, axis=0)[0] for own in self._period.log_growths(self._scenario.rates, shares_past))
        dividends = self._contract.dividend_yield * self._period.years * (shares_past[1] - shares_past[0])
        growths = np.exp(equity_shares * fund + (1 - equity_shares) * bonds - dividends)
        if self._contract.investment.is_indexed:
            return branches._replace(durations=durations, index_levels=growths * branches.index_levels)
        return branches._replace(durations=durations, accounts=growths * branches.accounts)

    def _chances(self, branches: Branches, anniversary: int) -> Floats:
        """[branch, state at the anniversary], with death last."""
        years_left = (anniversary - branches.health_seen_at)[:, None]
        first, second = (matrices[anniversary] for matrices in self._matrices)
        by_life = [
            (1 - years_left) * np.eye(len(matrix))[states] + years_left * matrix[states]
            for matrix, states in zip((first, second), np.divmod(branches.states, len(second)), strict=True)
        ]
        return (by_life[0][:, :, None] * by_life[1][:, None]).reshape(len(years_left), len(first) * len(second))

    def _after_deaths(self, table: EventTable, event: int, branches: Branches, since: Floats) -> Branches:
        anniversary = int(np.ceil(table.dates.time[event]))
        yearly = self._chances(branches, anniversary)[:, -1] / (anniversary - branches.health_seen_at)
        alive_before = np.maximum(1 - yearly * (since - branches.health_seen_at), _LEAST_CHANCE)
        dying = branches.expected * yearly * (branches.durations - since) / alive_before
        self._book(self._applied(END, table, event, branches, DEAD), dying)
        return branches._replace(expected=branches.expected - dying)

    def _by_health(self, branches: Branches, anniversary: int) -> Branches:
        chances = self._chances(branches, anniversary)[:, :-1]
        chances[np.arange(len(chances)), branches.states] += _LEAST_CHANCE  # One who is sure to die may yet stay.
        chances /= chances.sum(axis=1, keepdims=True)
        had_care = self._scenario.health.claiming[branches.states] & (
            schedule_of(self._contract).ltc[0, anniversary - 1] > 0
        )
        used = np.minimum(branches.care_years_used + had_care, self._contract.care.ltc_years or 0)
        sources, states = np.nonzero(chances)
        moved = branches._replace(care_years_used=used, health_seen_at=branches.durations).take(sources)
        weights = chances[sources, states]
        return moved._replace(states=states, expected=weights * moved.expected, if_staying=weights * moved.if_staying)

    def _after_actions(self, table: EventTable, event: int, branches: Branches) -> Branches:
        conditions = self._conditions[branches.states]
        usual = next(action for action in _GOING_ON if table.is_open(action, event))
        staying = self._applied(usual, table, event, branches, conditions)
        # With instalments, a closing record could not say that a year's withdrawals were given up.
        if usual is WITHDRAW and table.is_open(DEFER, event) and self._contract.payment_frequency == 1:
            staying = self._better_of(staying, self._applied(DEFER, table, event, branches, conditions))
        leaving = np.zeros(len(conditions))
        if table.is_open(LAPSE, event) or table.is_open(SURRENDER, event):
            surrendered = self._applied(SURRENDER, table, event, branches, conditions)
            if table.is_open(LAPSE, event):
                assert LAPSE.share
                leaving += LAPSE.share(*self._per_base(table, event, branches, conditions))
            if table.is_open(SURRENDER, event):
                leaving[surrendered.paid > self._worth(staying) + _TIE * branches.bases] = 1
            self._book(surrendered, leaving * branches.expected)
        self._book(staying, (1 - leaving) * branches.expected)
        return staying.branches._replace(expected=(1 - leaving) * branches.expected)

    def _worth(self, outcome: _Outcome) -> Floats:
        return outcome.paid + self._price_of(outcome.branches)

    def _better_of(self, usual: _Outcome, other: _Outcome) -> _Outcome:
        is_other = self._worth(other) > self._worth(usual) + _TIE * usual.branches.bases
        return _Outcome(
            usual.branches.where(is_other, other.branches),
            np.where(is_other[:, None], other.flows, usual.flows),
            np.where(is_other, other.paid, usual.paid),
        )

    def _per_base(
        self, table: EventTable, event: int, branches: Branches, conditions: Ints | int
    ) -> tuple[Policy, Terms]:
        terms = table.terms_at(event, self._fee, conditions, branches.statuses)
        bonus_ratios = None if terms.bonus_base is None else branches.bonus_bases / branches.bases
        death_ratios = None if terms.death_base is None else branches.death_bases / branches.bases
        return Policy(branches.accounts / branches.bases, 1, bonus_ratios, death_ratios), terms

    def _applied(
        self, action: Action, table: EventTable, event: int, branches: Branches, conditions: Ints | int
    ) -> _Outcome:
        after, bases = action.applied(*self._per_base(table, event, branches, conditions)), branches.bases
        changed = branches._replace(
            accounts=bases * after.account,
            bases=bases * after.base,
            bonus_bases=branches.bonus_bases if after.bonus_base is None else bases * after.bonus_base,
            death_bases=branches.death_bases if after.death_base is None else bases * after.death_base,
        )
        if action in _GOING_ON:
            statuses = table.next_statuses[ACTIONS.index(action), event, branches.statuses, conditions]
            changed = changed._replace(statuses=statuses)
        flows = np.stack([bases * after.flows.get(flow, 0) for flow in BOOKED], axis=1)
        return _Outcome(changed, flows, bases * sum(after.flows.get(flow, 0) for flow in COMPONENTS))

    def _book(self, outcome: _Outcome, chances: Floats) -> None:
        np.add.at(self.flows, outcome.branches.policies, chances[:, None] * outcome.flows)
