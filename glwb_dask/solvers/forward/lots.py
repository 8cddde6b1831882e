"""Policies as the forward engine takes them, and what their program is given."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from glwb_dask.arrays import Floats, Ints
from glwb_dask.caching import cached_per_instance
from glwb_dask.model.alike import Alike, rates_in
from glwb_dask.model.book import Coded, combined_codes
from glwb_dask.model.contract import next_dates
from glwb_dask.model.events.actions import AT_INCEPTION, LEAVE
from glwb_dask.model.events.flows import AT_SPREAD, STANDINGS
from glwb_dask.model.events.rules import Policy
from glwb_dask.model.events.terms import terms_of
from glwb_dask.model.scenario import Scenario
from glwb_dask.model.schedule import schedule_of_rows
from glwb_dask.solvers.forward.layout import Singles
from glwb_dask.solvers.forward.program import (
    EARNINGS,
    YEARLY,
    Needs,
    Purpose,
    cell_of_the_living,
    program_of,
    schedule_holding,
)

TICKS_A_YEAR = 365 * 12
"""For the market, the time to the next date is a whole number of these. So are days and months."""
_ROWS_AT_ONCE = 2000
"""Of a schedule, so that its arrays stay in the processor's cache."""


class Lot(NamedTuple):
    """Policies whose contracts differ only in numbers, in one market. Amounts are per unit of base."""

    scenario: Scenario
    """That of any one of them."""
    rates: Mapping[str, Floats]
    """Those of OWN_RATES in which they differ."""
    healths: Coded
    states: Ints
    """Of the lives together."""
    entry_ages: Ints
    first_withdrawals: Ints
    horizons: Ints
    durations: Floats
    equity_shares: Floats
    bonus_ratios: Floats
    death_ratios: Floats

    @property
    def next_dates(self) -> Ints:
        return next_dates(self.durations, self.scenario.contract.payment_frequency)

    @property
    def first_gaps(self) -> Floats:
        return self.next_dates / self.scenario.contract.payment_frequency - self.durations

    @property
    def first_ticks(self) -> Floats:
        return np.maximum(np.rint(self.first_gaps * TICKS_A_YEAR), 1)

    def take(self, chosen: Ints) -> "Lot":
        columns: dict[str, Any] = {
            name: own[chosen] for name, own in self._asdict().items() if isinstance(own, np.ndarray)
        }
        rates = {name: own[chosen] for name, own in self.rates.items()}
        return self._replace(rates=rates, healths=self.healths._replace(codes=self.healths.codes[chosen]), **columns)


class Start(NamedTuple):
    """What the market may have moved today, by policy."""

    accounts: Floats
    index_levels: Floats

    def take(self, chosen: Ints) -> "Start":
        return Start(self.accounts[chosen], self.index_levels[chosen])


class Prepared:
    """A lot whose equity shares lie in one panel, with its program."""

    def __init__(self, lot: Lot, shares: tuple[float, ...], purpose: Purpose) -> None:
        self.lot = lot
        self._contract = contract = lot.scenario.contract
        self._shares = shares
        self.draws_health = contract.pays_care or contract.has_choices
        is_mixed = len(shares) > 1 and purpose != Purpose.PROJECTION  # There each policy is given its own growths.
        self.program, self._numbers = program_of(contract, Needs(is_mixed, self.draws_health, purpose))
        self._rates: dict[str, Any] = rates_in(contract) | dict(lot.rates)

    def rate(self, name: str) -> Floats:
        """By policy."""
        return np.broadcast_to(self._rates[name], len(self.lot.states))

    def own_inputs(self) -> Singles:
        """[policy, input]."""
        period, shares = 1 / self._contract.payment_frequency, self._shares
        known = self._numbers | self._rates
        known["dividends_of_a_period"] = -np.expm1(-known["dividend_yield"] * period)
        known["spread_discount_of_a_period"] = np.exp(-known["credit_spread"] * period)
        known["care_years_left"] = self._contract.care.years_left
        known["share_in_panel"] = (self.lot.equity_shares - shares[0]) / (shares[-1] - shares[0] or 1)
        return self._side_by_side([known[name] for name in self.program.own]).astype(np.float32)

    @cached_per_instance
    def schedules(self) -> tuple[Ints, Singles]:
        """Each policy's row, and [row, anniversary, column]. Policies that agree in all that it reads share a row."""
        lot, years = self.lot, int(self.lot.horizons.max()) + 1
        columns = {"entry_age": lot.entry_ages, "first_withdrawal": lot.first_withdrawals, **lot.rates}

        def alike(policies: Ints) -> Any:
            return Alike(self._contract, {"horizon": years - 1} | {n: c[policies, None] for n, c in columns.items()})

        schedule_of_rows(tried := alike(np.zeros(1, dtype=np.int64)))
        codes = (np.unique(columns[name], return_inverse=True)[1] for name in columns if name in tried.read)
        examples, rows = combined_codes(codes, len(lot.states))
        schedules = np.empty((len(examples), years, len(YEARLY)), dtype=np.float32)
        for first in range(0, len(examples), _ROWS_AT_ONCE):
            some = slice(first, first + _ROWS_AT_ONCE)
            schedule = schedule_of_rows(alike(examples[some]))
            for column, name in enumerate(YEARLY):
                schedules[some, :, column] = getattr(schedule, name)
        return rows, schedules

    def today(self, start: Start, is_claiming: Floats) -> tuple[Floats, Floats]:
        """[policy, field]: the state after any mass lapse and any fees at inception. And [policy, sum] for those."""
        lot, contract = self.lot, self._contract
        rows, schedules = self.schedules
        this_year = schedules[rows, lot.durations.astype(np.int64)].astype(float)
        schedule = schedule_holding(lambda name: this_year[:, YEARLY.index(name)], contract.care.years_left)
        alike: Any = Alike(contract, {**self._rates, "discount": lambda _: 1.0})
        terms = terms_of(alike, schedule, cell_of_the_living(True, True, is_claiming, 0))

        lapsing = self._rates["mass_lapse"] * (start.accounts > 0)
        lapsed = LEAVE.applied(Policy(start.accounts), terms)
        charged = AT_INCEPTION.applied(Policy(start.accounts), terms)
        is_new = lot.durations == 0
        staying = 1 - lapsing
        accounts = np.where(is_new, charged.account, start.accounts)
        sums: dict[str, Any] = dict(
            zip(STANDINGS, staying * [np.ones(len(rows)), is_claiming, accounts == 0], strict=True)
        )
        for name in (name for name in self.program.sums if name not in sums):
            flow = AT_SPREAD.get(name, name)
            sums[name] = lapsing * lapsed.flows.get(flow, 0) + staying * is_new * charged.flows.get(flow, 0)

        # The program takes a whole period's dividends and spread at each date. The first period may be shorter.
        surplus = 1 / contract.payment_frequency - lot.first_gaps
        refund = np.exp(self._rates["dividend_yield"] * surplus)
        if not contract.investment.is_indexed:
            sums[EARNINGS] = staying * accounts * (refund - 1)
            accounts = accounts * refund
        is_year_over = lot.next_dates % contract.payment_frequency == 0
        state = {
            "weight": staying,
            "share_in_force": staying,
            "account": accounts,
            "bonus_base": lot.bonus_ratios,
            "death_base": lot.death_ratios * ((start.accounts > 0) | (contract.death_base_reduction == "dollar")),
            "index_level": start.index_levels * refund,
            "spread_discount": np.exp(self._rates["credit_spread"] * surplus),
            "care_years": 0 if terms.care is None else is_year_over & (terms.care > 0),
        }
        fields = self._side_by_side([state.get(name, 0) for name in self.program.fields])
        return fields, self._side_by_side([sums[name] for name in self.program.sums])

    def _side_by_side(self, columns: list[Any]) -> Floats:
        found = np.empty((len(self.lot.states), len(columns)))
        for position, column in enumerate(columns):
            found[:, position] = column
        return found
