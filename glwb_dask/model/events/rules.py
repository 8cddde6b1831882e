"""The contract's rules, one function for each term, as docs/model.md has them. There are m dates a year.

They are plain NumPy, and work on arrays of policies. They may use + − × ÷, >, np.maximum, np.minimum and np.where.
A switch that is written with np.where is placed exactly within the grid's cell, so use that wherever a value jumps.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from glwb_dask.model.events.flows import AT_SPREAD, Weights
from glwb_dask.model.events.terms import Amount, Terms

_NEARLY_EMPTY = 1e-300


class Policy(NamedTuple):
    """In the course of one event."""

    account: Amount
    base: Amount = 1
    bonus_base: Amount | None = None
    """R, if the bonus is simple."""
    death_base: Amount | None = None
    """D, if death returns the premium."""
    flows: Mapping[str, Amount] = {}
    """So far in this event."""

    def after(self, account: Amount, **flows: Amount) -> "Policy":
        """With this account left, and these flows added."""
        totals = {flow: self.flows[flow] + amount for flow, amount in flows.items() if flow in self.flows}
        return Policy(account, self.base, self.bonus_base, self.death_base, {**self.flows, **flows, **totals})

    def cash(self, weights: Weights, terms: Terms) -> Amount:
        """A sum of its flows."""
        total = 0
        for flow, weight in weights:
            amount = weight * self.flows.get(AT_SPREAD.get(flow, flow), 0)
            is_discounted = flow in AT_SPREAD and AT_SPREAD[flow] in self.flows and terms.spread_discount is not None
            total = total + (amount * terms.spread_discount if is_discounted else amount)
        return total


def _instalment(yearly: Amount, terms: Terms) -> Amount:
    return yearly / terms.dates_a_year


def _pay(policy: Policy, terms: Terms, flow: str, amount: Amount) -> Policy:
    """From the account while it lasts. The rest is a claim."""
    left = np.maximum(policy.account - amount, 0)
    paid = policy.after(left, claims=np.maximum(amount - policy.account, 0), **{flow: amount})
    return reduce_death_base(paid, terms, policy.account, amount)


def charge_fees(policy: Policy, terms: Terms) -> Policy:
    """A ← max((1 − α/m)A − βB/m, 0). The account fee is taken first."""
    kept = (1 - _instalment(terms.account_fee, terms)) * policy.account
    left = np.maximum(kept - _instalment(terms.base_fee, terms), 0)
    return policy.after(left, fees=policy.account - left, rider_fees=kept - left)


def pay_care(policy: Policy, terms: Terms) -> Policy:
    """L/m is paid in full, or only as far as the account goes."""
    if terms.care is None:  # An account that the fees have emptied still loses its death base.
        return reduce_death_base(policy, terms, policy.account, 0)
    due = _instalment(terms.care, terms)
    return _pay(policy, terms, "ltc", np.minimum(due, policy.account) if terms.care_ends_with_account else due)


def withdraw(policy: Policy, terms: Terms) -> Policy:
    """Pays W = use·G/m if A > W, and otherwise max(A, E/m). Then A ← max(A − W, 0)."""
    wanted = _instalment(terms.withdrawal, terms)
    if terms.withdrawal_use is not None:
        wanted = terms.withdrawal_use * wanted
    if terms.depleted_withdrawal is None:
        return _pay(policy, terms, "withdrawals", wanted)
    claims = np.maximum(_instalment(terms.depleted_withdrawal, terms) - policy.account, 0)
    lasts = policy.account > wanted
    amount = np.where(lasts, wanted, policy.account + claims)
    paid = policy.after(np.maximum(policy.account - wanted, 0), withdrawals=amount, claims=np.where(lasts, 0, claims))
    return reduce_death_base(paid, terms, policy.account, amount)


def reduce_death_base(policy: Policy, terms: Terms, account_before: Amount, amount: Amount) -> Policy:
    """After a payment, D falls in proportion to the account, or by the whole amount."""
    if policy.death_base is None:
        return policy
    if terms.reduces_pro_rata:
        kept = policy.account / (account_before + _NEARLY_EMPTY)
        return policy._replace(death_base=kept * policy.death_base)
    return policy._replace(death_base=np.maximum(policy.death_base - amount, 0))


def add_bonus(policy: Policy, terms: Terms) -> Policy:
    """B ← (1 + bonus)B, or B + bonus·R if it is simple."""
    earning = policy.base if policy.bonus_base is None else policy.bonus_base
    return policy._replace(base=policy.base + terms.bonus * earning)


def step_up(policy: Policy, terms: Terms) -> Policy:
    """Where A > B, both B and R become A."""
    if not terms.steps_up:
        return policy
    is_above = policy.account > policy.base
    if policy.bonus_base is not None:
        policy = policy._replace(bonus_base=np.where(is_above, policy.account, policy.bonus_base))
    return policy._replace(base=np.where(is_above, policy.account, policy.base))


def surrender(policy: Policy, terms: Terms) -> Policy:
    """Pays the account less the penalty, of which G is free, and at least E/m."""
    penalty = terms.penalty * np.maximum(policy.account - terms.withdrawal, 0)
    cash_value = policy.account - penalty
    least = terms.withdrawal if terms.depleted_withdrawal is None else terms.depleted_withdrawal
    claims = np.maximum(_instalment(least, terms) - cash_value, 0)
    return policy.after(0, surrender=cash_value + claims, penalties=penalty, claims=claims)


def surrender_within_year(policy: Policy, terms: Terms) -> Policy:
    """Pays (1 − χ)A."""
    return policy.after(0, surrender=(1 - terms.penalty) * policy.account, penalties=terms.penalty * policy.account)


def lapsing_share(policy: Policy, terms: Terms) -> Amount:
    """min(1, rate · multiplier) where A > G."""
    ratio = policy.account / policy.base
    share = None
    for piece in terms.lapse_multiplier:
        multiplier = piece.level + piece.slope * ratio + piece.over_ratio / np.maximum(ratio, 1e-3)
        on_piece = np.minimum(terms.lapse_rate * multiplier, 1)
        share = on_piece if share is None else np.where(ratio > piece.start, on_piece, share)
    return np.where(policy.account > terms.withdrawal, share, 0)  # type: ignore[arg-type]


def pay_death_benefit(policy: Policy, terms: Terms) -> Policy:
    """Pays max(A, D), or max(A, floor/m), before any fees."""
    least = _instalment(terms.death_floor, terms) if policy.death_base is None else policy.death_base
    benefit = np.where(policy.account > least, policy.account, least)
    return policy.after(0, death=benefit, claims=benefit - policy.account)
