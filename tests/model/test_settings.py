import math

import pytest
from support import price, scenario

import glwb_dask as glwb
from glwb_dask.model.schedule import schedule_of
from glwb_dask.model.settings import parse_settings


def test_percent_and_basis_points_give_the_same_float_as_the_decimal():
    parsed = parse_settings({"c": "1.1%", "Alpha": "45 bp", "P": "250", "Withdrawal Rate": " 3 % ", "model": "MJD"})
    assert parsed == {"ltc_rate": 0.011, "account_fee": 0.0045, "premium": 250, "withdrawal_rate": 0.03, "model": "mjd"}


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"ltc_rat": 0.03}, "Did you mean 'ltc_rate'"),
        ({"model": "cgym"}, "Did you mean 'cgmy'"),
        ({"withdrawal_rate": 5}, 'write 0.05 or "5%"'),
        ({"ltc_rate": math.nan}, "not a finite number"),
        ({"ltc_rate": "nan"}, "not a number"),
        ({"premium": math.inf}, "not a finite number"),
        ({"premium": 10**400}, "not a finite number"),
        ({"premium": True}, "not a number"),
        ({"premium": 0}, "out of range"),
        ({"entry_age": 60.5}, "whole number"),
        ({"entry_age": 100, "max_age": 90}, "must be below max_age"),
        ({"c": 0.01, "ltc_rate": 0.02}, "given twice"),
        ({"step_up": "maybe"}, "neither true nor false"),
        ({"initial_health": 7}, "live states 1 to 6"),
        ({"penalty_step": 0.2}, "above 100%"),
        ({"withdrawal_rate": {70: 0.05}}, "starts at age 70"),
        ({"account_fee": "fiar"}, '"fair"'),
        ({"account_fee": {"fair_at": {"alpha": 0}}}, "other than account_fee"),
        ({"model": "vg", "vg_theta": 2, "vg_kappa": 1}, "no finite mean"),
        ({"model": "cgmy", "cgmy_m": 1}, "no finite mean"),
        ({"model": "nig", "nig_beta": 14.5}, "no finite mean"),
        ({"model": "cgmy", "cgmy_y": 2}, "out of range"),
        ({"rate_volatility": 0.1, "rate_reversion": 0.001}, "limit"),
        ({"resolution": "BM", "gbm_volatility": 1.2, "joint_age": 60}, "limit of 2 GiB"),
    ],
)
def test_bad_settings_are_refused_with_their_cause(settings, words):
    with pytest.raises(glwb.InputError) as refusal:
        glwb.value(**settings)
    assert words in str(refusal.value)


def test_a_setting_that_changes_nothing_gets_a_warning():
    with pytest.warns(glwb.Note, match="mjd_jump_mean"):
        assert price(mjd_jump_mean=-0.3) == price()


def test_the_schedule_follows_attained_age_and_the_penalty_list():
    priced = scenario(withdrawal_rate={60: 0.04, 63: 0.05}, penalty_schedule=[0.09, 0.05], ltc_rate=0.03)
    terms = schedule_of(priced.contract)
    assert terms.withdrawal[0, 2:4] == pytest.approx([0.04 * 1.02**2, 0.05 * 1.02**3])
    assert terms.bonus[0, 2:4] == pytest.approx([0.045, 0.055])
    assert terms.penalty[:4].tolist() == [0.09, 0.05, 0, 0]


def test_tables_and_lists_that_spell_out_the_defaults_give_the_default_price():
    assert price(withdrawal_rate={0: 0.02}, penalty_schedule=[0.01 * (8 - n) for n in range(8)]) == price()
