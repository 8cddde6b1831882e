"""The move between two valuations."""

import numpy as np
import pandas as pd
import pytest
from mixtures import RIDER, random_product

import glwb_dask as glwb
from glwb_dask.model.health import us_table
from glwb_dask.model.period import MOVEMENTS
from glwb_dask.valuation.changes import steps

pytestmark = pytest.mark.filterwarnings("ignore::glwb_dask.Note")
MEASURES = ["guarantee_value", "market_risk_benefit"]
BASE = RIDER | {"resolution": "draft", "lapse_rate": 0.2, "credit_spread": 0.01, "attributed_share": 0.6}
OPENING, CLOSING, YEARS = "2025-09-30", "2025-12-31", 92 / 365


def made_up(count, seed=0):
    random = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "policy": [f"P{number:05}" for number in range(count)],
            "duration": random.uniform(2, 4, count),
            "account_value": 100 * random.lognormal(-0.4, 0.3, count),
            "benefit_base": 100.0,
            "region": random.choice(["north", "south"], count),
        }
    )


def sweep(rows, date, base=BASE, **changes):
    book = {"data": rows, "valuation_date": date, "by": ["region"]}
    return {"outputs": MEASURES, "base": base | changes, "book": book | {"defaults": "paper"}}


BEFORE = made_up(30)
AFTER = pd.concat([BEFORE[3:].assign(duration=BEFORE.duration + YEARS), made_up(32, 1)[30:].assign(region="west")])
AFTER.loc[5, "region"] = "east"


def lines(client, closing=None, opening=None, equity_return=0.04, store=False, **returns):
    ends = opening or sweep(BEFORE, OPENING), closing or sweep(AFTER, CLOSING)
    return glwb.change(*ends, equity_return=equity_return, store=store, client=client, **returns)


def test_on_paths_the_ends_are_the_plain_runs_and_the_lines_are_the_grids(client):
    terms = {"payment_frequency": 4, "equity_share": 0.6, "resolution": "standard", "max_age": 92}
    found = {}
    for method in ("tree_imex", "auto"):
        ends = (
            sweep(BEFORE, OPENING, method=method, **terms),
            sweep(AFTER, CLOSING, method=method, initial_rate=0.03, **terms),
        )
        found[method] = lines(client, ends[1], ends[0]).guarantee_value.sum("group")
    for movement, end in zip(("opening", "closing"), ends, strict=True):
        assert found["auto"].sel(movement=movement) == pytest.approx(
            glwb.run(end, False, client).guarantee_value.values.sum()
        )
    assert found["auto"].sel(movement=["volatility", "assumptions", "credit_spread"]).values == pytest.approx(
        0, abs=1e-9
    )
    assert found["auto"].values == pytest.approx(found["tree_imex"].values, abs=0.02 * len(BEFORE))


def test_the_lines_lead_from_one_plain_run_to_the_other(client):
    closing = sweep(AFTER, CLOSING, initial_rate=0.03, gbm_volatility=0.2, lapse_scale=0.9, credit_spread=0.015)
    found = lines(client, closing)
    for end, own in (("opening", sweep(BEFORE, OPENING)), ("closing", closing)):
        plain = glwb.run(own, False, client)
        for name in MEASURES:
            np.testing.assert_allclose(found[name].sel(movement=end, group=plain.group), plain[name], rtol=1e-9)
    for name in MEASURES:
        np.testing.assert_allclose(found[name][:, :-1].sum("movement"), found[name][:, -1], rtol=1e-9)
    assert found.movement.values.tolist() == list(MOVEMENTS)
    assert [found[f"policies_{kind}"].sum() for kind in ("stayed", "left", "new")] == [27, 3, 2]
    assert found.market_risk_benefit.sel(movement="fees").sum() == pytest.approx(
        0.6 * found.guarantee_value.sel(movement="fees").sum()
    )
    assert not found.market_risk_benefit.sel(movement="penalties").any()


@pytest.mark.parametrize(
    ("line", "changed"),
    [
        ("equity", {"equity_return": -0.1}),
        ("rates", {"closing": sweep(AFTER, CLOSING, rate_shift=0.005)}),
        ("volatility", {"closing": sweep(AFTER, CLOSING, rate_volatility=0.01)}),
        ("exits", {"closing": sweep(AFTER.drop(index=7), CLOSING)}),
        ("experience", {"closing": sweep(AFTER.assign(account_value=AFTER.account_value + 1), CLOSING)}),
        ("assumptions", {"closing": sweep(AFTER, CLOSING, mortality_scale=0.9)}),
        ("credit_spread", {"closing": sweep(AFTER, CLOSING, credit_spread=0.02)}),
        ("new_business", {"closing": sweep(AFTER[:-1], CLOSING)}),
    ],
)
def test_one_input_moves_no_line_above_its_own(client, line, changed):
    usual, moved = (lines(client, **own).market_risk_benefit.sum("group") for own in ({}, changed))
    assert not usual.sel(movement=["rates", "volatility", "assumptions", "credit_spread"]).any()
    at = MOVEMENTS.index(line)
    np.testing.assert_allclose(moved[:at], usual[:at], atol=1e-7)
    assert abs(moved[at] - usual[at]) > 1e-3


def test_a_book_that_follows_the_rules_has_no_exits_or_experience_to_speak_of(client):
    """The closing book is drawn here by hand, for annual dates, with no use of the table of events."""
    count, growth, random = 40_000, np.log(1.08) / YEARS, np.random.default_rng(5)
    before = made_up(count)
    to_date = np.ceil(before.duration) - before.duration
    meets, step = to_date <= YEARS, np.minimum(to_date, YEARS)
    table = us_table("us_male")
    chances = table.matrices[74 + before.duration.astype(int) - table.first_age, 0] * step.values[:, None]
    draws = random.random(count)
    is_dead, is_disabled = draws < chances[:, 2], meets & (draws > 1 - chances[:, 1])
    at_date = before.account_value * np.exp(growth * step)
    at_date = at_date.where(~meets, 0.99 * at_date - 1.1 - 4 * is_disabled - 6)
    after = before.assign(
        duration=before.duration + YEARS,
        account_value=at_date.clip(lower=0) * np.exp(growth * (YEARS - step)),
        initial_health=1 + is_disabled,
    )[~is_dead & ~(meets & (random.random(count) < 0.2))]
    ends = (sweep(*end, ltc_rate=0.04) for end in ((before, OPENING), (after, CLOSING)))
    found = glwb.change(*ends, equity_return="8%", store=False, client=client).guarantee_value.sum("group")
    sampling_error = 6 * (count - len(after)) ** 0.5  # Of a policy that leaves, whose value is about ±6.
    assert (
        abs(found.sel(movement=["exits", "experience"]).sum())
        < 3 * sampling_error
        < abs(found.sel(movement="equity")) / 20
    )


@pytest.mark.parametrize("seed", [0, 2, 3, 5, 7, 8])
def test_in_a_market_without_risk_time_only_adds_interest(client, seed):
    """Then the expected path is the only one, so the rules of the roll are checked against the solver's."""
    settings = random_product(seed, ("static", "mixed")) | {
        "model": "gbm",
        "gbm_volatility": 0.005,
        "rate_volatility": 0,
    }
    settings |= {
        "initial_rate": 0,
        "fund_rate_correlation": 0,
        "step_up": False,
        "crediting": "fund",
        "equity_share": 1,
    }
    settings |= {"death_benefit": "account", "resolution": "draft"}
    for name in ("duration", "account_value"):
        settings.pop(name, None)
    rows = pd.DataFrame({"policy": ["a", "b"], "duration": [3.0, 0.0], "account_value": [30, 100], "region": "all"})
    ends = sweep(rows, "2024-12-31", settings), sweep(rows.assign(duration=rows.duration + 1), "2025-12-31", settings)
    found = glwb.change(*ends, equity_return=0, store=False, client=client).guarantee_value.sum("group")
    assert abs(found.sel(movement="time")) < 0.06
    assert found.sel(movement="fees") > 1


def test_a_curve_rolls_on_and_bonds_are_repriced(client):
    curve = {"data": pd.DataFrame({"maturity": [1, 5, 30], "discount_factor": np.exp(-0.035 * np.array([1, 5, 30]))})}
    mixed = {"equity_share": 0.5, "bond_maturity": 5}
    flat = lines(client, sweep(AFTER, CLOSING, **mixed), sweep(BEFORE, OPENING, **mixed))
    curved = lines(client, sweep(AFTER, CLOSING, **mixed), sweep(BEFORE, OPENING, yield_curve=curve, **mixed))
    np.testing.assert_allclose(curved.guarantee_value, flat.guarantee_value, atol=1e-3)
    ends = sweep(AFTER, CLOSING, initial_rate=0.045, **mixed), sweep(BEFORE, OPENING, **mixed)
    repriced, given = (
        lines(client, *ends, **own).guarantee_value for own in ({}, {"bond_return": np.expm1(0.035 * YEARS)})
    )
    assert repriced.sel(movement="rates").sum() > given.sel(movement="rates").sum() + 1


def test_the_largest_unexplained_move_is_named_and_new_terms_are_said(client):
    after = AFTER.copy()
    after.loc[11, "benefit_base"] = 400
    found = lines(client, sweep(after, CLOSING, base_fee=0.012))
    assert max(found.attrs["unexplained"], key=found.attrs["unexplained"].get) == "P00011"
    assert any("terms changed in the period: base_fee" in note for note in found.attrs["notes"])


def test_it_resumes_and_refuses_another_change(client, monkeypatch):
    whole, working, seen = lines(client), steps.explain_change, []

    def failing_once(*arguments):
        seen.append(1)
        assert len(seen) > 1
        return working(*arguments)

    monkeypatch.setattr("glwb_dask.sweep.running.solver.explain_change", failing_once)
    assert lines(client, store="change.zarr").guarantee_value.isnull().any()
    assert lines(client, store="change.zarr").equals(whole)
    with pytest.raises(glwb.InputError, match="its returns"):
        lines(client, store="change.zarr", equity_return=0.05)


@pytest.mark.parametrize(
    ("changed", "words"),
    [
        ({"equity_return": None}, "equity_return is missing"),
        ({"equity_return": 4.2}, "4.2%"),
        ({"closing": sweep(AFTER, "2025-06-30")}, "out of order"),
        ({"closing": sweep(AFTER.drop(columns="policy"), CLOSING)}, "no ids"),
        ({"closing": sweep(AFTER.assign(policy=AFTER.policy + "x"), CLOSING)}, "hardly overlap"),
        ({"closing": sweep(AFTER, CLOSING, equity_shock=-0.1)}, "equity_shock"),
        ({"closing": sweep(AFTER, CLOSING) | {"outputs": ["price"]}}, "neither"),
        ({"closing": sweep(AFTER.assign(duration=30), CLOSING)}, "cannot be valued"),
    ],
)
def test_what_cannot_be_explained_is_refused(changed, words):
    with pytest.raises(glwb.InputError, match=words):
        lines(None, **changed)
