"""The price, the guarantee and the market risk benefit, each as a weighted sum of a solve's layers."""

from typing import Any, NamedTuple

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.model.contract import Contract
from glwb_dask.model.events.flows import BENEFIT_LEGS, GUARANTEE, PRICE, Weights, weight_of_each_flow

BENEFIT = "market_risk_benefit"


class Figure(NamedTuple):
    layers: tuple[Weights, ...]
    weights: Floats
    """[layer], or [member, layer]."""
    of_account: float = 0.0

    def terms(self, values: Floats) -> Floats:
        """values[..., layer, derivative], weighted."""
        return self.weights[..., None] * values

    def of(self, values: Floats, accounts: Any = 0.0) -> Floats:
        """[..., derivative], per unit of base."""
        found = self.terms(values).sum(axis=-2)
        found[..., 0] += self.of_account * accounts
        found[..., 1] += self.of_account
        return found


_PRICE = Figure((PRICE,), np.ones(1))


def figure_named(name: str, contract: Contract, years_past: Any = None, attributed_shares: Any = None) -> Figure:
    """For a cohort, `years_past` and `attributed_shares` are by member. The first is since the last anniversary."""
    if name == "price":
        return _PRICE
    if name == "guarantee_value":
        return _PRICE._replace(of_account=-1.0) if contract.account_is_martingale else Figure((GUARANTEE,), np.ones(1))
    shares = contract.accounting.attributed_share if attributed_shares is None else attributed_shares
    legs = benefit_legs(contract, years_past)
    return legs._replace(weights=legs.weights * np.stack(np.broadcast_arrays(1.0, -shares), axis=-1))


def benefit_legs(contract: Contract, years_past: Any = None) -> Figure:
    """Its terms are the claims and F, discounted at the spread to today."""
    accounting = contract.accounting
    growths = 1 / accounting.discount(contract.duration % 1 if years_past is None else years_past)
    return Figure(BENEFIT_LEGS[accounting.attributed_fees], np.stack([growths, growths], axis=-1))


def layers_to_solve(contract: Contract, layers: tuple[Weights, ...]) -> tuple[Weights, ...]:
    """They come last. The price comes first where it makes choices."""
    return (PRICE, *layers) if contract.has_choices and layers[0] != PRICE else layers


def scales_to_the_price(totals: Floats, price: Any, contract: Contract) -> Floats:
    """Factors for totals[..., flow] that were solved on another grid than the price, with which they add up to it.

    The gap is the grids' error. The components share it by their size. So do the legs, if the guarantee is the price
    less the account.
    """
    gap = np.asarray(price - totals @ weight_of_each_flow(PRICE))[..., None]
    scales = np.ones(totals.shape)
    for weights in (PRICE, GUARANTEE) if contract.account_is_martingale else (PRICE,):
        signs = np.array(weight_of_each_flow(weights)) * np.sign(totals)
        size = (signs * totals * weight_of_each_flow(weights)).sum(axis=-1, keepdims=True)
        scales += signs * gap / np.where(size > 0, size, np.inf)
    return scales
