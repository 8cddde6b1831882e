"""What can happen to a policy at an event, and the order of its choices, stated once."""

from collections.abc import Callable
from typing import NamedTuple

from glwb_dask.arrays import Bools
from glwb_dask.model.contract import Contract
from glwb_dask.model.events import rules
from glwb_dask.model.events.cells import Cells
from glwb_dask.model.events.rules import Policy
from glwb_dask.model.events.terms import Amount, Terms
from glwb_dask.model.schedule import Schedule

Rule = Callable[[Policy, Terms], Policy]


class Action(NamedTuple):
    name: str
    rules: tuple[Rule, ...]
    """In the order in which they apply."""
    ends_contract: bool = False
    share: Callable[[Policy, Terms], Amount] | None = None
    """Of the policies that take it whatever it is worth. Without one, all take it where it is worth more."""
    only_changes_status: bool = False
    """Then the policy meets this same event in its new status, which must be a later one."""

    def applied(self, policy: Policy, terms: Terms) -> Policy:
        for rule in self.rules:
            policy = rule(policy, terms)
        return policy


CHARGES = Action("charges", (rules.charge_fees, rules.pay_care))
"""What comes before any choice."""


def _lapsing_share(policy: Policy, terms: Terms) -> Amount:
    return rules.lapsing_share(CHARGES.applied(policy, terms), terms)


END = Action("end", (rules.pay_death_benefit,), ends_contract=True)
STAY = Action("stay", ())
WITHDRAW = Action("withdraw", (*CHARGES.rules, rules.withdraw, rules.step_up))
INSTALMENT = Action("instalment", (*CHARGES.rules, rules.withdraw))
NO_INSTALMENT = Action("no instalment", CHARGES.rules)
DEFER = Action("defer", (*CHARGES.rules, rules.add_bonus, rules.step_up))
SURRENDER = Action("surrender", (*CHARGES.rules, rules.surrender), ends_contract=True)
LAPSE = Action("lapse", SURRENDER.rules, ends_contract=True, share=_lapsing_share)
START = Action("start", (), only_changes_status=True)
LEAVE = Action("leave", (rules.surrender_within_year,), ends_contract=True)

ACTIONS = (END, STAY, INSTALMENT, NO_INSTALMENT, WITHDRAW, DEFER, SURRENDER, LAPSE, START, LEAVE)
"""The first that is open is what happens unless another does. Each later one is weighed against all before it.

So in time the order is the reverse: to start comes first, then lapses, then surrender, and then whether to defer.
"""
AT_INCEPTION = Action("inception", (rules.charge_fees,))


def open_actions(contract: Contract, schedule: Schedule, cells: Cells) -> dict[Action, Bools]:
    """The cells in which each action can be taken."""
    has_started = schedule.has_started[cells.phase, cells.year]
    found = {END: cells.is_at_end, WITHDRAW: cells.is_at_anniversary & has_started}
    found[DEFER] = cells.is_at_anniversary if contract.may_defer else cells.is_at_anniversary & ~has_started
    if contract.payment_frequency > 1:
        withdraws = has_started & ~cells.is_deferring
        found[INSTALMENT] = cells.is_at_instalment & withdraws
        found[NO_INSTALMENT] = cells.is_at_instalment & ~withdraws
    if contract.may_surrender:
        found[SURRENDER] = cells.is_at_anniversary
    if contract.lapses:
        found[LAPSE] = cells.is_at_anniversary & (schedule.lapse[cells.year] > 0)
    if contract.withdrawal_start_age == "optimal":
        found[START] = cells.is_at_anniversary & ~has_started & (schedule.starts_phase[cells.year] > 0)
    if contract.may_surrender_any_time:
        found[STAY] = found[LEAVE] = cells.is_within_year
    return found
