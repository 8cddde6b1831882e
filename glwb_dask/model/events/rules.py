"""The contract's rules, one function for each term, as docs/model.md has them.

They are plain NumPy, and work on arrays of policies. They may use + − × ÷, >, np.maximum, np.minimum and np.where.
A switch that is written with np.where is placed exactly within the grid's cell, so use that wherever a value jumps.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from glwb_dask.model.events.terms import Amount, Terms


class Policy(NamedTuple):
    """In the course of one event."""

    account: Amount
    base: Amount = 1
    flows: Mapping[str, Amount] = {}
    """So far in this event."""

    def after(self, account: Amount, **flows: Amount) -> "Policy":
        """With this account left, and these flows added."""
        totals = {flow: self.flows.get(flow, 0) + amount for flow, amount in flows.items()}
        return self._replace(account=account, flows={**self.flows, **totals})


def _pay(policy: Policy, flow: str, amount: Amount) -> Policy:
    """From the account while it lasts. The rest is a claim."""
    left = np.maximum(policy.account - amount, 0)
    return policy.after(left, claims=np.maximum(amount - policy.account, 0), **{flow: amount})


def charge_fees(policy: Policy, terms: Terms) -> Policy:
    """A ← max((1 − α)A − βB, 0)."""
    left = np.maximum((1 - terms.account_fee) * policy.account - terms.base_fee, 0)
    return policy.after(left, fees=policy.account - left)


def pay_care(policy: Policy, terms: Terms) -> Policy:
    """L is paid in full, and A ← max(A − L, 0)."""
    return _pay(policy, "ltc", terms.care)


def withdraw(policy: Policy, terms: Terms) -> Policy:
    """Pays G if A > G, and otherwise max(A, E). Then A ← max(A − G, 0)."""
    if terms.depleted_withdrawal is None:
        return _pay(policy, "withdrawals", terms.withdrawal)
    claims = np.maximum(terms.depleted_withdrawal - policy.account, 0)
    lasts = policy.account > terms.withdrawal
    return policy.after(
        np.maximum(policy.account - terms.withdrawal, 0),
        withdrawals=np.where(lasts, terms.withdrawal, policy.account + claims),
        claims=np.where(lasts, 0, claims),
    )


def add_bonus(policy: Policy, terms: Terms) -> Policy:
    """B ← (1 + bonus)B."""
    return policy._replace(base=(1 + terms.bonus) * policy.base)


def step_up(policy: Policy, terms: Terms) -> Policy:
    """B ← max(B, A)."""
    if not terms.steps_up:
        return policy
    return policy._replace(base=np.where(policy.account > policy.base, policy.account, policy.base))


def surrender(policy: Policy, terms: Terms) -> Policy:
    """Pays the account less the penalty, of which G is free, and at least E."""
    penalty = terms.penalty * np.maximum(policy.account - terms.withdrawal, 0)
    cash_value = policy.account - penalty
    least = terms.withdrawal if terms.depleted_withdrawal is None else terms.depleted_withdrawal
    claims = np.maximum(least - cash_value, 0)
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
    """Pays max(A, floor), before any fees."""
    benefit = np.where(policy.account > terms.death_floor, policy.account, terms.death_floor)
    return policy.after(0, death=benefit, claims=benefit - policy.account)
