"""A portion's policies as the shared solves take them. A member is a policy under a shock."""

from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import numpy as np

from glwb_dask.arrays import Bools, Floats
from glwb_dask.model.contract import MOST_ACCOUNT_TO_BASE, MOST_OTHER_BASE
from glwb_dask.model.method import GRID, Where, takes_paths
from glwb_dask.model.scenario import Scenario
from glwb_dask.model.settings import Settings
from glwb_dask.solvers.tree_imex.surface.members import Members
from glwb_dask.valuation.books.parts import Spread
from glwb_dask.valuation.books.portion import Portion
from glwb_dask.valuation.books.sharing import cohort_settings


class Served(NamedTuple):
    """The members that shared solves can serve."""

    scenario: Scenario
    """Their cohort's, at the start of the current policy year."""
    members: Members
    bases: Floats
    counts: Floats
    attributed_shares: Floats
    accounts_before_the_market: Floats
    """Over the base: after account_shock, and before the stresses on the fund and the curve."""
    spread: Spread
    among_all: Bools


class SolvesRefused(Exception):
    """Some of a cohort's solves are past a limit. The members that do not need them can still be served."""

    def __init__(self, reasons: dict[int, str]) -> None:
        self.reasons = reasons
        """By position among those served."""


def serve(
    settings: Settings, portion: Portion, left_out: Collection[int], work: Callable[[Served], None]
) -> tuple[Bools, dict[int, str]]:
    """Do `work` for all members that shared solves can serve. Returns which those are, and why solves were refused.

    Raises Infeasible if the cohort's own terms are.
    """
    refused: dict[int, str] = {}
    while True:
        served = _served_in(settings, portion, [*left_out, *refused])
        try:
            if served.among_all.any():
                work(served)
            return served.among_all, refused
        except SolvesRefused as refusal:
            members = np.flatnonzero(served.among_all).tolist()
            refused |= {members[at]: reason for at, reason in refusal.reasons.items()}


def _served_in(settings: Settings, portion: Portion, left_out: list[int]) -> Served:

    def column(name: str) -> np.ndarray:
        own = column_of(settings, portion, name)
        return own if len(portion.shocks) == 1 else np.tile(own, len(portion.shocks))

    has_own_shares = "equity_share" in portion.numbers
    own_terms = {**settings, "equity_share": 1.0} if has_own_shares else settings
    bases, durations, shares = column("benefit_base"), column("duration"), column("equity_share")
    scenario = Scenario.of({**cohort_settings(own_terms, durations[0]), "method": GRID})
    contract = scenario.contract
    is_indexed = contract.investment.is_indexed

    account_shocks, equity_shocks = np.repeat(portion.shocks, len(portion.counts), axis=0).T
    before_the_market = column("account_value") * (1 + account_shocks) / bases
    accounts = before_the_market * contract.investment.account_factor(shares, equity_shocks)
    has_death_base = bool(contract.death_ratio) & ((accounts > 0) | (contract.death_base_reduction == "dollar"))
    states = scenario.health.state_of(column("initial_health"), column("joint_health"))
    members = Members(
        accounts=accounts,
        states=states if portion.states is None else np.tile(portion.states, len(portion.shocks)),
        first_years=contract.next_anniversary - durations,
        at_inception=durations == 0,
        bonus_ratios=column("bonus_base") / bases * (contract.bonus_kind == "simple"),
        death_ratios=column("death_base") / bases * has_death_base,
        index_levels=(1 + column("index_return")) * (1 + equity_shocks),
        equity_shares=shares,
    )

    fits = (accounts <= MOST_ACCOUNT_TO_BASE) & (np.maximum(*members.other_bases) <= MOST_OTHER_BASE)
    fits[left_out] = False
    if is_indexed:
        fits &= shares == 1
    for name, table in zip(("initial_health", "joint_health"), scenario.health.tables, strict=False):
        fits &= column(name) <= table.live_states
    counts = np.tile(portion.counts, len(portion.shocks))
    spread = Spread(portion.has_few_dates, has_own_shares and not is_indexed, portion.has_few_policies)
    return Served(
        scenario=scenario,
        members=members.take(fits),
        bases=bases[fits],
        counts=counts[fits],
        attributed_shares=column("attributed_share")[fits],
        accounts_before_the_market=before_the_market[fits],
        spread=spread,
        among_all=fits,
    )


def column_of(settings: Settings, portion: Portion, name: str) -> np.ndarray:
    """A number of each policy, with its default filled in."""
    if name in portion.numbers:
        return portion.numbers[name]
    values, codes = portion.terms.get(name) or ([settings[name]], np.zeros(len(portion.counts), dtype=np.int8))
    if None not in values:
        return np.array(values)[codes]
    given = np.array(values, dtype=float)[codes]
    default = column_of(settings, portion, "benefit_base" if name in ("bonus_base", "death_base") else "premium")
    return np.where(np.isnan(given), default, given)


def settings_of_member(settings: Settings, portion: Portion, member: int) -> Settings:
    shock, policy = divmod(member, len(portion.counts))
    terms = {name: values[codes[policy]] for name, (values, codes) in portion.terms.items()}
    numbers = {name: column[policy].item() for name, column in portion.numbers.items()}
    return {**settings, **portion.shocks[shock]._asdict(), **terms, **numbers}


def where_in(settings: Settings, portion: Portion) -> Where:
    def where(name: str, holds: Callable[[Any], Any]) -> Any:
        if name in portion.terms:
            return portion.terms[name].where(holds)
        return holds(portion.numbers[name] if name in portion.numbers else settings[name])

    return where


def policies_on_paths(settings: Settings, portion: Portion) -> Bools:
    return np.broadcast_to(takes_paths(where_in(settings, portion), in_book=True), len(portion.counts))
