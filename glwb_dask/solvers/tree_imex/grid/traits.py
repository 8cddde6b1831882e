"""The features of a scenario that its grid depends on. Those of the contract come from its table of events."""

import math
from dataclasses import replace
from functools import lru_cache
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from glwb_dask.model.clock import log_transform
from glwb_dask.model.events.cells import CLAIMING, WELL
from glwb_dask.model.events.outline import Outline, outline_of
from glwb_dask.model.events.table import EventTable, events_of
from glwb_dask.model.fund_law import Piece
from glwb_dask.model.scenario import Scenario
from glwb_dask.solvers.tree_imex.grid.limits import refuse_wild_markets

_WAVES = (8.0, 12, 16, 20, 24, 30, 40, 60, 90, 140)
_IMAGINARY_WAVES = 1j * np.array(_WAVES)
_DAMPING = 3.0
_AGE_THAT_FEW_REACH = 100


class Traits(NamedTuple):
    scenario: Scenario
    table: EventTable
    outline: Outline
    volatility: float
    """Of the account, at its highest."""
    smoothing: float
    """The distance in log a over which a year smooths a kink."""
    discount_variance: float
    """Of ∫r, until the contract ends."""
    payments: float
    payments_in_claim: float
    """What all payments are worth to someone who is well, or in claim, and gets them until old age."""
    choices: int
    may_choose_to_stay: bool
    """Whether a choice is between two ways of going on, as to defer or to start is."""
    may_choose_to_end: bool
    leaves_between_dates: bool
    is_indexed: bool
    account: float | None
    """Today's, over the base. None for policies that differ in it."""


def leaves_between_dates(scenario: Scenario) -> bool:
    """Without dividends, waiting for the last moment before a date is never worse."""
    return scenario.contract.dividend_yield > 0 and events_of(scenario.contract).has_events_at_any_time


@lru_cache(maxsize=4)
def traits_of(scenario: Scenario, any_account: bool) -> Traits:
    contract = scenario.contract
    least_scale, most_scale = scenario.fund_law.scale_range
    fund_variance = scenario.holding.variance * most_scale * scenario.fund_law.high_clock + scenario.bond_loading**2
    discount_variance = scenario.rates.integral_variance(contract.years_left)
    refuse_wild_markets(fund_variance, discount_variance)
    table = events_of(contract)
    outline = outline_of(table)
    worth = _worth_of_payments(scenario, table, outline)
    return Traits(
        scenario=scenario,
        table=table,
        outline=outline,
        volatility=math.sqrt(fund_variance),
        smoothing=smoothing_scale(scenario, least_scale),
        discount_variance=discount_variance,
        payments=worth[WELL],
        payments_in_claim=worth[CLAIMING],
        choices=outline.choices_to_stay + outline.choices_to_end,
        may_choose_to_stay=outline.choices_to_stay > 0,
        may_choose_to_end=outline.choices_to_end > 0,
        leaves_between_dates=contract.dividend_yield > 0 and table.has_events_at_any_time,
        is_indexed=contract.investment.is_indexed,
        account=None if any_account else contract.account / contract.base,
    )


def _worth_of_payments(scenario: Scenario, table: EventTable, outline: Outline) -> list[float]:
    """By condition of health."""
    contract = scenario.contract
    past = int(contract.duration)
    years = max(_AGE_THAT_FEW_REACH - contract.entry_age - past, 10)
    count = table.event_at(past + years) + 1
    discounts = np.exp(scenario.rates.log_discount(table.dates.time[:count] - past))
    paid = outline.by_event(outline.usual.paid)[:count]
    return (discounts @ (paid.max(axis=1) if table.statuses > 1 else paid[:, 0])).tolist()


def smoothing_scale(scenario: Scenario, variance_scale: float) -> float:
    """The volatility of a normal law that damps short waves as a year of the fund does.

    A law with a sharp peak (few jumps, no diffusion) leaves them undamped, whatever its variance.
    """
    fund, law = scenario.holding, scenario.fund_law
    carried_by_rate = scenario.correlation * fund.diffusion
    cumulants = fund.cumulant(_IMAGINARY_WAVES).real.tolist()
    dampings = [-own - (carried_by_rate * wave) ** 2 / 2 for own, wave in zip(cumulants, _WAVES, strict=True)]
    usual = _scale_of(dampings, variance_scale)
    if not law.has_clock:
        return usual
    # A clock leaves a sharp peak too, but only in its calm years, in which few policies reach a kink.
    calm = replace(law, initial_variance=min(law.initial_variance, 1.0))
    on_the_clock = -log_transform(fund, calm, _IMAGINARY_WAVES, [Piece(1.0, 1.0)]).real
    return math.sqrt(usual * _scale_of(on_the_clock.tolist(), variance_scale))


def _scale_of(dampings: list[float], variance_scale: float) -> float:
    least_from_here = list(accumulate(reversed(dampings), min))[::-1]
    # For a normal law, the root of the damping is linear in the wave.
    roots = [math.sqrt(max(variance_scale * damping, 0)) for damping in least_from_here]
    wanted = math.sqrt(_DAMPING)
    for (low, shorter), (high, wave) in pairwise([(0.0, 0.0), *zip(roots, _WAVES, strict=True)]):
        if high >= wanted:
            return math.sqrt(2 * _DAMPING) / (shorter + (wave - shorter) * (wanted - low) / (high - low))
    return math.sqrt(2 * _DAMPING) / 1e3
