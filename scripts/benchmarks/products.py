"""The terms that are on sale: their cost, their errors, and a book in which each policy has its own."""

import itertools
import statistics
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import numpy as np
from solves import REAL, median_seconds
from timing import ROOT, in_yardsticks

import glwb_dask as glwb
from glwb_dask.model.contract import STRATEGIES
from glwb_dask.model.scenario import Scenario
from glwb_dask.model.settings import DEFAULTS, parse_settings
from glwb_dask.readers.files import FileReader
from glwb_dask.valuation.workload import estimated_seconds

sys.path.append(str(ROOT / "tests"))
from mixtures import random_product

_PLAIN = REAL | {"strategy": "static", "ltc_rate": 0, "death_benefit": "account", "step_up": True, "max_age": 115}
_PLAIN |= {"withdrawal_start_age": 70, "bonus_rate": {1: 0.06, 11: 0}, "health_table": "us_male"}
_DOUBLER = {"ltc_multiplier": 2}
_TERMS = {
    "quarterly": {"payment_frequency": 4},
    "monthly": {"payment_frequency": 12},
    "simple bonus": {"bonus_kind": "simple"},
    "five years of care": _DOUBLER | {"ltc_years": 5},
    "return of premium": {"death_benefit": "return_of_premium"},
    "a mix": {"equity_share": 0.6, "bond_maturity": 6},
    "an index": {"crediting": "index", "credit_cap": 0.07},
}
_MOST_SECONDS = 0.2


def cost_of_products() -> None:
    """A rider with step-up and each term, over the same without it."""
    for title, terms in _TERMS.items():
        plain = _PLAIN | (_DOUBLER if "ltc_years" in terms else {})
        ratios = [median_seconds("mjd", 3, **plain | terms) / median_seconds("mjd", 3, **plain) for _ in range(9)]
        print(f"{title}: {statistics.median(ratios):.2f}")
    together = {name: value for title, terms in _TERMS.items() for name, value in terms.items() if title != "an index"}
    print("all together:", in_yardsticks(median_seconds("mjd", 3, **_PLAIN | together | _TERMS["quarterly"])))


def _quick_mixtures(count: int, strategies: tuple[str, ...]) -> list[dict[str, Any]]:
    """Those that take under a fifth of a second, so that a fine grid is within reach."""
    found = []
    for tried in itertools.count(1):
        settings = random_product(tried, strategies)
        parsed = {**DEFAULTS, **parse_settings(settings, FileReader())}
        with suppress(glwb.InputError):
            found += [settings] * (estimated_seconds(Scenario.of(parsed), ["price"]) < _MOST_SECONDS)
        if len(found) == count:
            print(f"{count} of the first {tried} mixtures")
            return found
    raise AssertionError


def errors_of_mixtures() -> None:
    """200 seeded mixtures at standard against fine, and 100 against 20,000 paths."""

    def against_fine(settings: dict[str, Any]) -> tuple[float, float]:
        ours = glwb.value(outputs=["price", "price_error"], **settings)
        return abs(ours.price - glwb.value(outputs="price", resolution="fine", **settings).price), ours.price_error

    def in_half_widths(settings: dict[str, Any]) -> float:
        simulated = glwb.value(outputs=["price", "price_error"], method="monte_carlo", paths=20_000, **settings)
        return abs(simulated.price - glwb.value(outputs="price", **settings).price) / simulated.price_error

    with ThreadPoolExecutor(2) as pool:
        errors, estimates = np.array(list(pool.map(against_fine, _quick_mixtures(200, STRATEGIES)))).T
        print(f"median {np.median(errors):.2g}, largest {errors.max():.2g}, covered {np.mean(errors <= estimates):.1%}")
        print(f"{np.mean(errors < 0.01):.1%} are within 0.01")
        widths = list(pool.map(in_half_widths, _quick_mixtures(100, ("static", "static", "mixed"))))
        print(f"Monte Carlo: up to {max(widths):.2f} half-widths")
