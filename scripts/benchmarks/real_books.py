"""The book of real_book.py: the three example products after 15 years of sales, on the forward engine."""

import os
import re
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import real_book
from books import timed
from timing import in_yardsticks

import glwb_dask as glwb
from glwb_dask.model.events.actions import ACTIONS, END
from glwb_dask.model.events.flows import GUARANTEE
from glwb_dask.model.events.rules import Policy
from glwb_dask.model.events.table import events_of
from glwb_dask.model.health_moves import moves_of_health
from glwb_dask.model.rates import decayed
from glwb_dask.model.scenario import Scenario
from glwb_dask.sweep.defining.file import load_sweep

_SWEEP = Path("real_book.toml")
_GREEKS = '["market_risk_benefit", "equity_delta", "equity_gamma", "rho"]'
_PLAIN_PATHS = 1000
_PROJECTION = '\n[projection]\nyears = 30\ngenerate = { paths = %d, equity_premium = "4%%" }\n'


def _run(title: str, text: str | None = None) -> None:
    Path("timed.toml").write_text(text or _SWEEP.read_text())
    print(f"{title}: {timed(Path.cwd(), 'run', 'timed.toml', '--overwrite')}", flush=True)


def times() -> None:
    """From CSV to store on all cores: the first use, 10^4 and 10^6 policies, Greeks, 60 plans, and own rates."""
    real_book.write(10**4)
    with tempfile.TemporaryDirectory() as empty:
        os.environ["NUMBA_CACHE_DIR"] = empty
        _run("10^4 policies, compiling all three products")
        del os.environ["NUMBA_CACHE_DIR"]
    _run("10^4 policies, to fill the cache")
    _run("10^4 policies")
    policies = real_book.write(10**6)
    _run("10^6 policies")
    _run("with the benefit and three Greeks", _SWEEP.read_text().replace('["guarantee_value"]', _GREEKS))
    ranges = {"base_fee": (0.008, 0.016), "withdrawal_rate": (0.04, 0.06), "credit_cap": (0.05, 0.15)}
    own = {name: np.random.default_rng(0).uniform(*ends, len(policies)).round(6) for name, ends in ranges.items()}
    policies.assign(**own).to_csv("real_book.csv", index=False)
    _run("with its own fee, rate and cap in each row", re.sub(rf"\n({'|'.join(own)}) =.*", "", _SWEEP.read_text()))
    real_book.write(10**6, generations=20)
    _run("with 60 plans")


def ten_million() -> None:
    """The same for 10^7 policies."""
    real_book.write(10**7)
    _run("10^7 policies")


def projection() -> None:
    """200,000 policies on 1,000 paths, with and without the liability, and 10,000 against ten times the inner paths."""
    real_book.write(200_000)
    _run("with the liability and delta", _SWEEP.read_text() + _PROJECTION % 1000 + 'hedge = "delta"')
    _run("without", _SWEEP.read_text() + _PROJECTION % 1000 + "liability = false")
    real_book.write(10**4)
    _SWEEP.write_text(_SWEEP.read_text() + _PROJECTION % 128)
    closer = glwb.run(_SWEEP, False, settings={"paths": 10_240, "seed": 100})
    runs = [glwb.run(_SWEEP, False, settings={"seed": seed}) for seed in range(8)]
    gaps = np.array([abs(run.projected_liability - closer.projected_liability) for run in runs])
    per_100 = float(closer.projected_bases.isel(month=0).mean()) / 100
    is_covered = [(gap <= run.projected_error.values) for gap, run in zip(gaps, runs, strict=True)]
    print(f"{np.sqrt(np.mean(gaps**2)) / per_100:.3f} root mean square; the bars cover {np.mean(is_covered):.1%}")


def errors() -> None:
    """300 policies against the grid, per 100: the engine, and a plain NumPy projection on 1,000 paths."""
    policies = real_book.write(300)
    text = _SWEEP.read_text().replace(
        '"guarantee_value"]', '"guarantee_value", "guarantee_error", "equity_delta", "rho"]'
    )
    _SWEEP.write_text(text.replace("[base]", '[base]\ngreeks_of = "guarantee_value"'))
    grid = glwb.run(_SWEEP, False, settings={"method": "tree_imex"})
    ours = glwb.run(_SWEEP, False)
    sizes = np.maximum(policies.account_value, policies.benefit_base).to_numpy() / 100
    gaps = (ours.guarantee_value - grid.guarantee_value).values / sizes
    print(f"the engine: {np.sqrt(np.mean(gaps**2)):.3f} root mean square, and a mean of {gaps.mean():.4f}")
    print(pd.Series({name: float(ours[name].sum() / grid[name].sum() - 1) for name in ("equity_delta", "rho")}))

    sweep, random = load_sweep(_SWEEP), np.random.default_rng(0)
    plain, seconds = np.array([_plainly(Scenario.of(own), random) for own in sweep.settings(sweep.scenarios())]).T
    gaps = (plain - grid.guarantee_value.values) / sizes
    print(f"plain NumPy: {np.sqrt(np.mean(gaps**2)):.3f} root mean square")
    print(f"10^6 of those on two cores would take {in_yardsticks(seconds.mean() * 10**6 / 2)}")

    _SWEEP.write_text(
        _SWEEP.read_text().replace(', "equity_delta", "rho"', "")
        + "\n[grid]\nseed = { start = 0, stop = 199, count = 200 }\n"
    )
    runs = glwb.run(_SWEEP, False)
    _SWEEP.write_text(_SWEEP.read_text().replace("[book]", "[book]\nby = []"))
    for name, found in (("policies", runs), ("the total", glwb.run(_SWEEP, False))):
        truth = grid.guarantee_value.values if name == "policies" else grid.guarantee_value.values.sum()
        is_covered = abs(found.guarantee_value - truth) <= found.guarantee_error
        print(f"over 200 seeds, the bars of {name} cover {float(is_covered.mean()):.1%}")


def _plain_market(scenario: Scenario, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """[date, path]: the growth and the discount, for Merton's fund."""
    contract, fund, rates = scenario.contract, scenario.fund, scenario.rates
    times = np.append(0, contract.first_gap + np.arange(contract.dates_left) / contract.payment_frequency)
    share, deviation, growths, discounts = contract.investment.equity_share, np.zeros(_PLAIN_PATHS), [], []
    for start, length in zip(times, np.diff(times), strict=False):
        discounts.append(np.exp(rates.log_bond(start, length, deviation)))
        for_rate, for_fund = random.standard_normal((2, _PLAIN_PATHS)) * np.sqrt(length)
        jumps = random.poisson(fund.jump_intensity * length, _PLAIN_PATHS)
        sizes = random.normal(fund.jump_mean * jumps, fund.jump_volatility * np.sqrt(jumps))
        mean_jump = np.expm1(fund.jump_intensity * length * np.expm1(fund.jump_mean + fund.jump_volatility**2 / 2))
        variance = (share * fund.volatility) ** 2 + scenario.bond_loading**2
        brownian = share * fund.volatility * for_fund + scenario.bond_loading * for_rate - variance * length / 2
        jumped = (1 + share * np.expm1(sizes)) / (1 + share * mean_jump)
        growths.append(np.exp(brownian - contract.dividend_yield * length) * jumped / discounts[-1])
        drift = -((rates.rate_volatility * decayed(rates.rate_reversion, length)) ** 2) / 2
        deviation = deviation * np.exp(-rates.rate_reversion * length) + drift + rates.rate_volatility * for_rate
    return np.array(growths), np.array(discounts)


def _plainly(scenario: Scenario, random: np.random.Generator) -> tuple[float, float]:
    """The guarantee, by the contract's rules on arrays of paths, and its seconds. Making the market is not timed."""
    growths, discounts = _plain_market(scenario, random)
    began, contract, investment = time.perf_counter(), scenario.contract, scenario.contract.investment
    table, moves = events_of(contract), moves_of_health(scenario.health, contract)[0]
    state = np.full(_PLAIN_PATHS, scenario.health.initial_state)
    status, level = table.todays_statuses[state], np.full(_PLAIN_PATHS, investment.index_level)
    policy = Policy(
        contract.account / contract.base,
        1,
        contract.bonus_ratio if contract.bonus_kind == "simple" else None,
        contract.death_ratio or None,
    )
    weight, total = np.full(_PLAIN_PATHS, contract.base), 0.0
    for event, growth in enumerate(growths):
        if investment.is_indexed:
            growth, level = 1 + investment.credit(level * growth - 1), 1
        policy, weight = policy._replace(account=policy.account * growth), weight * discounts[event]
        dying = moves[event, state, -1] if event + 1 < len(growths) else 1
        state = (random.random(_PLAIN_PATHS) * (1 - dying) > moves[event, state, 0]).astype(int)
        terms = table.terms_at(event, contract.account_fee, state, status)
        total += weight * dying * END.applied(policy, terms).cash(GUARANTEE, terms)
        weight = weight * (1 - dying)
        for action in (own for own in reversed(ACTIONS[1:]) if table.is_open(own, event)):
            share, after = action.share(policy, terms) if action.share else 1, action.applied(policy, terms)
            total += weight * share * after.cash(GUARANTEE, terms)
            weight = weight * (1 - share if action.share else after.base)
            if not action.share:
                account, _, *others = (None if own is None else own / after.base for own in after[:-1])
                policy, status = (
                    Policy(account, 1, *others),
                    table.next_statuses[ACTIONS.index(action), event, status, state],
                )
    return float(np.mean(total)), time.perf_counter() - began
