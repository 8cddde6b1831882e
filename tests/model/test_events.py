"""The table of events, and what is derived from it."""

import numpy as np
import pytest
from support import scenario

from glwb_dask.model.events.actions import ACTIONS, DEFER, END, LAPSE, START, SURRENDER, WITHDRAW
from glwb_dask.model.events.cells import CLAIMING, WELL
from glwb_dask.model.events.flows import COMPONENTS, EACH_FLOW, FLOWS
from glwb_dask.model.events.formulas import NOTHING
from glwb_dask.model.events.outline import outline_of
from glwb_dask.model.events.probing import Probe
from glwb_dask.model.events.recording import Operation, Operator, Recording
from glwb_dask.model.events.rules import Policy
from glwb_dask.model.events.table import events_of

RIDER = {"withdrawal_rate": 0.05, "ltc_rate": 0.03, "indexation": 0, "account_fee": 0.01, "base_fee": 0.02}
ACCOUNTS = np.array([0, 0.01, 0.04, 0.08, 0.5, 1.5, 30])


def table_of(**settings):
    return events_of(scenario(**RIDER | settings).contract)


def test_a_withdrawal_in_claim_follows_fees_and_care():
    after = WITHDRAW.applied(Policy(np.array([1, 0.06, 0])), table_of().terms_at(0, 0.01, CLAIMING))
    assert after.account == pytest.approx([0.89, 0, 0])
    assert after.flows["fees"] == pytest.approx([0.03, 0.0206, 0])
    assert after.flows["claims"] == pytest.approx([0, 0.0406, 0.08])


@pytest.mark.parametrize("action", [END, WITHDRAW, DEFER, SURRENDER, LAPSE], ids=lambda action: action.name)
@pytest.mark.parametrize("condition", [WELL, CLAIMING])
def test_the_recorded_formulas_give_what_the_rules_do_and_no_money_is_lost(action, condition):
    table = table_of(strategy="dynamic", step_up=True, lapse_rate=0.05)
    after = action.applied(Policy(ACCOUNTS), table.terms_at(2, 0.01, condition))
    flows = {flow: after.flows.get(flow, 0) + 0 * ACCOUNTS for flow in FLOWS}
    paid_out = sum(flows[flow] for flow in (*COMPONENTS, "fees", "penalties"))
    assert ACCOUNTS + flows["claims"] == pytest.approx(paid_out + after.account)

    formulas = table.formulas(EACH_FLOW)
    positions = formulas.cash[ACTIONS.index(action)].tolist()
    values = Probe(formulas, positions)(ACCOUNTS[:, None], table.amounts[:, 2, 0, [condition]])[..., 0]
    for flow, position in zip(FLOWS, positions, strict=True):
        assert (0 if position == NOTHING else values[position]) + 0 * ACCOUNTS == pytest.approx(flows[flow])


def test_the_outline_finds_where_the_account_runs_out_and_whether_values_jump():
    plain, lapsing = outline_of(table_of()), outline_of(table_of(lapse_rate=0.05))
    assert plain.by_event(plain.usual.emptied_below)[0, 0, :2] == pytest.approx([0.07 / 0.99, 0.1 / 0.99])
    assert (plain.has_jumps, plain.base_can_grow, lapsing.has_jumps) == (False, False, True)
    assert np.unique(lapsing.jump_points.round(6)) == pytest.approx([0, 0.07 / 0.99, 0.1 / 0.99], abs=1e-6)
    assert outline_of(table_of(step_up=True)).resets_large_accounts


def test_each_locked_rate_is_a_status_that_is_held_only_once_it_can_be_reached():
    table = table_of(withdrawal_start_age="optimal", withdrawal_rate={62: 0.04, 65: 0.05}, lock_withdrawal_rate=True)
    assert table.is_held.argmax(axis=0).tolist() == [0, 2, 5]
    assert [table.is_open(START, event) for event in range(3)] == [False, True, True]


@pytest.mark.parametrize("rule", [np.exp, lambda account: max(account, 0), lambda account: account * np.ones(3)])
def test_a_rule_that_cannot_be_recorded_says_what_to_write(rule):
    with pytest.raises(TypeError, match=r"np\.where|Terms"):
        rule(Recording().formula(Operation(Operator.ACCOUNT)))
