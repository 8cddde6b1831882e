"""What a projection refuses before any solve."""

import math
from typing import Any

from glwb_dask.arrays import Floats
from glwb_dask.errors import InputError
from glwb_dask.model.contract_kinds import FairFee
from glwb_dask.model.projection import Generator, GivenPaths
from glwb_dask.model.settings import FUND_SETTINGS, RATE_SETTINGS
from glwb_dask.sweep.defining.sweep import Sweep
from glwb_dask.sweep.planning.notes import widest_first_rate_gap
from glwb_dask.valuation.outputs import PROJECTED

_MOST_VALUES = 5 * 10**8
_OF_THE_CLOCK = ("variance_volatility", "variance_reversion", "initial_variance")
_FARTHEST_FIRST_RATE = 0.01
_FARTHEST_FIRST_VARIANCE = 0.3


def values_of_a_cell(sweep: Sweep) -> int:
    return sum(math.prod(sweep.labels.shape(name)) for name in PROJECTED if name in sweep.outputs)


def check_projection(sweep: Sweep) -> None:
    assert sweep.projection
    paths = sweep.projection.paths
    if (values := sweep.size * values_of_a_cell(sweep)) > _MOST_VALUES:
        raise InputError(
            f"it would store {values:,} values, past the limit of {_MOST_VALUES:,}. "
            "Use fewer paths, groups or cases, or a longer every."
        )
    methods = _values_of(sweep, "method")
    if "tree_imex_paper" in methods:
        raise InputError('it takes method "auto", "tree_imex" or "monte_carlo", and not "tree_imex_paper".')
    chooses = set(_values_of(sweep, "strategy")) != {"static"} or "optimal" in _values_of(sweep, "withdrawal_start_age")
    if "monte_carlo" in methods and chooses:
        raise InputError('it takes monte_carlo only for policies with no choice. Write method = "auto".')
    if any(_values_of(sweep, "tolerance")):
        raise InputError('it has no tolerance. Remove that, and compare resolution = "standard" with "fine".')
    if sweep.book:
        if any(isinstance(fee, FairFee) for fee in _values_of(sweep, "account_fee")):
            raise InputError("a book's policies cannot each have a fair account_fee in it. Give the fee charged.")
        of_market = (*RATE_SETTINGS, *(FUND_SETTINGS if isinstance(paths, Generator) else _OF_THE_CLOCK))
        for name in (name for name in of_market if name in sweep.book.settings):
            raise InputError(f"all policies share one market in it, but the book sets {name}. Set that in [base].")
    if isinstance(paths, GivenPaths) and paths.rates is not None:
        _check_rate_path(sweep, paths)
    if isinstance(paths, GivenPaths) and paths.variances is not None:
        _check_variance_path(sweep, paths.variances[:, 0], paths.first_variances_are_trusted)


def _values_of(sweep: Sweep, name: str) -> list[Any]:
    return sweep.book.terms[name].values if sweep.book and name in sweep.book.terms else sweep.values_of(name)


def _check_rate_path(sweep: Sweep, paths: GivenPaths) -> None:
    if 0 in sweep.values_of("rate_volatility"):
        raise InputError(
            "rate is a path, but rate_volatility is 0, so no curve but today's forwards can be solved for. "
            "Give a rate_volatility, or remove rate."
        )
    gap = widest_first_rate_gap(sweep)
    if gap and gap.size > _FARTHEST_FIRST_RATE and not paths.first_rates_are_trusted:
        raise InputError(
            f"rate: {gap}. Check its units, maturity and compounding, and set initial_rate or yield_curve to the "
            "curve that the paths start from. To stress both, use rate_shift. If both are right, set trust = true "
            "beside its file."
        )


def _check_variance_path(sweep: Sweep, firsts: Floats, are_trusted: bool) -> None:
    if 0 in _values_of(sweep, "variance_volatility"):
        raise InputError(
            "variance is a path, but variance_volatility is 0. Give a variance_volatility, or remove variance."
        )
    gap = min(float(abs(firsts - today).max()) for today in _values_of(sweep, "initial_variance"))
    if gap > _FARTHEST_FIRST_VARIANCE and not are_trusted:
        raise InputError(
            f"variance: a path starts {gap:.2g} from initial_variance. The file holds ν, which is Heston's v over θ. "
            "If both are right, set trust = true beside its file."
        )
