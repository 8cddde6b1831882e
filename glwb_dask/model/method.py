"""The user's choice of numerical method and accuracy, and of the figure that Greeks are taken of."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

from glwb_dask.model.parameter import Choice, Conditions, Number, Whole, setting

AUTO, GRID, PRINTED, PATHS = "auto", "tree_imex", "tree_imex_paper", "monte_carlo"
PATHS_ALONE = 2**19
_PATHS_ALONE_ON_A_CLOCK = 2**21
"""Stochastic variance about doubles the error of a given number of paths."""
_PATHS_IN_A_BOOK = {"draft": 256, "standard": 1024}
_FINE_PATHS_IN_A_BOOK = 8192
USUAL_PATHS = _PATHS_IN_A_BOOK["standard"]
"""A projection shares out its inner paths for this many, and scales them by the setting."""
_SIMULATED = (
    {"method": lambda method: method == PATHS},
    {"method": lambda method: method == AUTO, "strategy": lambda strategy: strategy == "static"},
)


@dataclass(frozen=True)
class Numerics:
    method: str = setting(AUTO, Choice((AUTO, GRID, PRINTED, PATHS)), "Numerical method")
    """A scenario has the one that `auto` took."""
    resolution: str = setting(
        "standard", Choice(("draft", "standard", "fine", "A", "B", "C", "D", "BM")), "Resolution of the grid"
    )
    tolerance: float | None = setting(
        None,
        Number(1e-9, 100),
        "Refine until the estimated price error is below this",
        unit="per 100 of premium",
    )
    greeks_of: str = setting(
        "price",
        Choice(("price", "guarantee_value", "market_risk_benefit")),
        "What rho, key_rate_rho, vega and the equity Greeks are of",
    )
    paths: int | None = setting(
        None,
        Whole(100, 10**10),
        "Monte Carlo paths",
        default_text=f"{PATHS_ALONE:,}; more with stochastic variance, and in a book by resolution",
        used_when=_SIMULATED,
    )
    seed: int = setting(0, Whole(0, 2**53 - 1), "Monte Carlo seed", used_when=_SIMULATED)
    is_auto: bool = False
    in_book: bool = False
    has_clock: bool = False
    """These three are no settings."""

    @property
    def path_count(self) -> int:
        alone = _PATHS_ALONE_ON_A_CLOCK if self.has_clock else PATHS_ALONE
        return self.paths or (paths_in_a_book(self.resolution) if self.in_book else alone)


def paths_in_a_book(resolution: str) -> int:
    return _PATHS_IN_A_BOOK.get(resolution, _FINE_PATHS_IN_A_BOOK)


Where = Callable[[str, Callable[[Any], Any]], Any]
"""Whether a test holds for a setting: one answer, or one for each policy."""

_NO_CHOICE: Conditions = {
    "strategy": lambda strategy: strategy == "static",
    "withdrawal_start_age": lambda age: age != "optimal",
}
_INDEXED: Conditions = {"crediting": lambda crediting: crediting == "index"}
_CLOCKS: list[Conditions] = [{"variance_volatility": bool}, {"initial_variance": lambda variance: variance != 1}]
_PAYS_CARE: list[Conditions] = [{"ltc_rate": bool}, {"ltc_multiplier": lambda multiplier: multiplier > 1}]
_LIMITS_CARE: Conditions = {"ltc_years": lambda years: years is not None}
_REFUSED_BY_THE_GRID: list[Conditions] = [{**_INDEXED, **clock} for clock in _CLOCKS]
_COSTLY_ON_THE_GRID: list[Conditions] = [
    {"payment_frequency": lambda frequency: frequency > 1},
    {"bonus_kind": lambda kind: kind == "simple", "withdrawal_start_age": lambda age: age is not None},
    {"death_benefit": lambda benefit: benefit == "return_of_premium"},
    *({**_LIMITS_CARE, **way} for way in _PAYS_CARE),
    {"equity_share": lambda share: share < 1},
    _INDEXED,
    *_CLOCKS,
]
DECIDING_THE_METHOD = {"method", *_NO_CHOICE, *(name for way in _COSTLY_ON_THE_GRID for name in way)}


def _all_of(conditions: Conditions, where: Where) -> Any:
    return reduce(operator.and_, (where(name, holds) for name, holds in conditions.items()))


def _any_of(ways: list[Conditions], where: Where) -> Any:
    return reduce(operator.or_, (_all_of(way, where) for way in ways))


def may_take_paths(where: Where) -> Any:
    """Whether `auto` is free to take monte_carlo."""
    return where("method", lambda method: method == AUTO) & _all_of(_NO_CHOICE, where)


def takes_paths(where: Where, in_book: bool) -> Any:
    """Whether monte_carlo is named, or is what `auto` takes."""
    is_named, may_go = where("method", lambda method: method == PATHS), may_take_paths(where)
    if may_go is False:
        return is_named
    return is_named | may_go & _any_of(_COSTLY_ON_THE_GRID if in_book else _REFUSED_BY_THE_GRID, where)


def projects_on_paths(where: Where, in_book: bool, has_liability: bool) -> Any:
    """The same in a projection. There the grid has to merge histories of health, which understates claims."""
    has_many_histories = _any_of(_PAYS_CARE, where) & (in_book or where("joint_age", lambda age: age is not None))
    return takes_paths(where, in_book) | may_take_paths(where) & (has_many_histories | (not has_liability))


def method_for(settings: Any, in_book: bool) -> str:
    if settings["method"] != AUTO:
        return str(settings["method"])
    return PATHS if takes_paths(lambda name, holds: holds(settings[name]), in_book) else GRID
