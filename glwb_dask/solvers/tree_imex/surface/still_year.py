"""An indexed policy's dates before its next anniversary. The account stands still, so the rules carry it there."""

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.caching import cached_per_instance
from glwb_dask.model.events.actions import ACTIONS, END, INSTALMENT, NO_INSTALMENT
from glwb_dask.model.events.cells import DEAD
from glwb_dask.model.events.flows import EACH_FLOW, Weights
from glwb_dask.model.events.rules import Policy
from glwb_dask.model.events.terms import Terms
from glwb_dask.model.health_moves import deaths_by_anniversary
from glwb_dask.solvers.tree_imex.surface.members import Members
from glwb_dask.solvers.tree_imex.surface.surface import ValueSurface
from glwb_dask.solvers.tree_imex.surface.today import with_nudged


class StillYear:
    """Arrays that start with an axis of two are for each policy's account, and for one a little larger."""

    def __init__(self, surface: ValueSurface, members: Members) -> None:
        scenario, table = surface.scenario, surface.table
        contract = scenario.contract
        conditions = surface.conditions[members.states]
        statuses = table.todays_statuses[conditions]
        accounts = with_nudged(members.accounts)
        self._step = accounts[1] - accounts[0]
        death_ratios = np.broadcast_to(members.death_ratios, accounts.shape)
        policy = Policy(accounts, death_base=None if table.structure.terms.death_base is None else death_ratios)

        deaths_a_year = deaths_by_anniversary(scenario.health, contract, members.states, members.first_years)
        deaths_a_year /= members.first_years
        self.survival = np.ones(len(statuses))
        self._payments: list[tuple[Policy, Terms, Floats]] = []
        """Each with its discounted chance."""
        for event in range(contract.dates_before_anniversary):
            times = members.first_years - (contract.next_anniversary - table.dates.time[event])
            discounts = np.exp(scenario.rates.log_discount(times))
            alive = 1 - deaths_a_year * times
            terms = table.terms_at(event, surface.fee, DEAD, statuses)
            self._payments.append((END.applied(policy, terms), terms, discounts * (self.survival - alive)))
            action = INSTALMENT if table.is_open(INSTALMENT, event) else NO_INSTALMENT
            terms = table.terms_at(event, surface.fee, conditions, statuses)
            policy = action.applied(policy, terms)
            self._payments.append((policy, terms, discounts * alive))
            policy = policy._replace(flows={})
            statuses = table.next_statuses[ACTIONS.index(action), event, statuses, conditions]
            self.survival = alive

        self._slopes = (policy.account[1] - policy.account[0]) / self._step
        self.arriving = [
            members._replace(
                accounts=policy.account[side],
                death_ratios=members.death_ratios if policy.death_base is None else policy.death_base[side],
            )
            for side in range(2)
        ]
        """At the anniversary, before its credit."""

    @cached_per_instance
    def flows(self) -> Floats:
        """[policy, flow], discounted."""
        return self._cash(EACH_FLOW)[0]

    def completed(self, values: Floats, nudged_values: Floats, layers: tuple[Weights, ...]) -> Floats:
        """[policy, layer, derivative] today, from the values of the two `arriving`."""
        cash = self._cash(layers)
        survival = self.survival[:, None]
        own, nudged = cash + survival * np.array([values[..., 0], nudged_values[..., 0]])
        slopes = (nudged - own) / self._step[:, None]
        return np.stack([own, slopes, survival * values[..., 2] * self._slopes[:, None] ** 2], axis=-1)

    def _cash(self, layers: tuple[Weights, ...]) -> Floats:
        """[side, policy, layer], discounted."""
        cash = np.zeros((2, len(self.survival), len(layers)))
        for policy, terms, weights in self._payments:
            for number, layer in enumerate(layers):
                cash[..., number] += weights * policy.cash(layer, terms)
        return cash
