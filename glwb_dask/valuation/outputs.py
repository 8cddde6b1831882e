"""What can be asked of a scenario."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence, Sized
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.errors import InputError, located, unknown
from glwb_dask.model.ages import OLDEST_AGE
from glwb_dask.model.events.flows import COMPONENTS, FLOWS, LEGS, STANDINGS
from glwb_dask.model.health import MOST_STATES
from glwb_dask.model.parameter import PER_YEAR, Kind, Whole, rate
from glwb_dask.solvers.forward.layout import MOST_REPLICATES


@dataclass(frozen=True)
class Output:
    long_name: str
    units: str
    dims: tuple[str, ...] = ()
    adds_up: bool = False
    """Over the policies of a book."""

    @property
    def is_money(self) -> bool:
        """Then a row of a book that stands for several policies multiplies it."""
        return self.units.startswith("currency")


OUTPUTS = {
    "price": Output("Price", "currency", adds_up=True),
    "delta": Output("Delta", "1"),
    "gamma": Output("Gamma", "1/currency"),
    "rho": Output("Rho", "currency/bp", adds_up=True),
    "fair_fee_bps": Output("Fair fee", "bp"),
    "account_fee_bps": Output("Account fee charged", "bp"),
    "decomposition": Output("Value by component", "currency", ("component",), adds_up=True),
    "surrender_boundary": Output("Surrender boundary a*/B", "1", ("year", "health", "short_rate")),
    "moments": Output("Moments of the one-year log return", "1", ("moment",)),
    "guarantee_value": Output("Value of the guarantee", "currency", adds_up=True),
    "crediting_cost": Output("Cost of the index credits", "currency", adds_up=True),
    "guarantee_delta": Output("Change in the guarantee for a 1% rise in the account", "currency", adds_up=True),
    "guarantee_legs": Output("The insurer's legs", "currency", ("leg",), adds_up=True),
    "discounted_cash_flows": Output(
        "Present value of cash flows", "currency", ("projection_year", "flow"), adds_up=True
    ),
    "cash_flows": Output("Cash flows", "currency", ("projection_year", "flow"), adds_up=True),
    "run_off": Output("Share of policies", "1", ("projection_year", "standing"), adds_up=True),
    "start_gain": Output("Gain from starting withdrawals, over the base", "1", ("projection_year", "account_to_base")),
    "vega": Output("Change for 1% more volatility", "currency", adds_up=True),
    "key_rate_rho": Output("Key-rate rho", "currency/bp", ("maturity",), adds_up=True),
    "price_error": Output("Estimated error of the price", "currency", adds_up=True),
    "guarantee_error": Output("Estimated error of the guarantee", "currency", adds_up=True),
    "delta_error": Output("Estimated error of delta", "1"),
    "fair_fee_error_bps": Output("Estimated error of the fair fee", "bp"),
    "equity_delta": Output("Change for a 1% rise in the fund", "currency", adds_up=True),
    "equity_gamma": Output("Change in that for a further 1%", "currency", adds_up=True),
    "rider_fees": Output("Rider fees", "currency", adds_up=True),
    "fair_rider_fee_bps": Output("Fair rider fee", "bp"),
    "market_risk_benefit": Output("Market risk benefit", "currency", adds_up=True),
    "fair_attributed_share": Output("Fair attributed share", "1"),
}
DEFAULT_OUTPUTS = ("price", "delta")
BY_YEAR = {"discounted_cash_flows", "cash_flows", "run_off"}
OF_THE_GRID_ALONE = ("surrender_boundary", "start_gain")
PARTS_OF = {name: f"{name}_parts" for name in ("price_error", "guarantee_error")}
ERROR_PARTS = {
    parts: Output(f"{OUTPUTS[name].long_name}, in parts", "currency", ("error_part",), adds_up=True)
    for name, parts in PARTS_OF.items()
}
"""Beside those errors in a book. Errors on paths partly cancel, so a total's is worked out from its parts."""
VALUED_BY_POLICY = OUTPUTS | ERROR_PARTS
ADD_UP = [name for name, output in OUTPUTS.items() if output.adds_up]
VALUED, LEFT_OUT = "policies_valued", "policies_left_out"
BOOK_COUNTS = {VALUED: Output("Policies valued", "policies"), LEFT_OUT: Output("Policies left out", "policies")}
"""Beside a book's totals."""
BASE_LEFT_OUT = "base_left_out"
OF_SKIPPED_ROWS = {BASE_LEFT_OUT: Output("Base left out", "currency")}
"""Beside those too, where skip_bad_rows lets a total lack policies."""
BESIDE_TOTALS = BOOK_COUNTS | OF_SKIPPED_ROWS

_BY_DATE = ("path", "month")
DEFLATOR, READINGS_OUTSIDE = "deflator", "readings_outside"
PROJECTED_ERROR, PROJECTED_ERROR_PARTS = "projected_error", "projected_error_parts"
PROJECTED = {
    "projected_liability": Output("Liability", "currency", _BY_DATE, adds_up=True),
    "projected_delta": Output("Change in the liability for a 1% rise in the fund", "currency", _BY_DATE, adds_up=True),
    "projected_accounts": Output("Accounts", "currency", _BY_DATE, adds_up=True),
    "projected_bases": Output("Benefit bases", "currency", _BY_DATE, adds_up=True),
    "projected_in_force": Output("Policies in force", "policies", _BY_DATE, adds_up=True),
    "projected_legs": Output("The insurer's legs so far, deflated", "currency", (*_BY_DATE, "leg"), adds_up=True),
    DEFLATOR: Output("Deflator", "1", _BY_DATE),
    "hedge_gains": Output("Hedge gains so far, deflated", "currency", _BY_DATE, adds_up=True),
    PROJECTED_ERROR: Output("Error of the liability on a typical path", "currency", ("month",), adds_up=True),
    READINGS_OUTSIDE: Output("Readings beyond the solved range", "1", adds_up=True),
}
"""A sweep with a projection stores all of these, but for those that need a liability if it has none."""
NEEDING_A_LIABILITY = ("projected_liability", "projected_delta", "hedge_gains", PROJECTED_ERROR, READINGS_OUTSIDE)
NOT_STORED = {PROJECTED_ERROR_PARTS: Output("The same, in parts", "currency", adds_up=True)}
"""Summed over a book's pieces, and then dropped."""

CHANGE_TALLIES = {
    "policies_stayed": Output("Stayed", "policies"),
    "policies_left": Output("Left", "policies"),
    "policies_new": Output("New", "policies"),
    "largest_moves": Output("The policies with the largest experience", "1", ("rank", "entry")),
}

STORED = VALUED_BY_POLICY | BESIDE_TOTALS | PROJECTED | CHANGE_TALLIES
DIMENSIONS = {
    "component": Output("Cash flow", "1"),
    "moment": Output("Moment", "1"),
    "year": Output("Anniversary", "years"),
    "health": Output("Health state", "1"),
    "short_rate": Output("Short rate", PER_YEAR),
    "leg": Output("Leg", "1"),
    "flow": Output("Cash flow", "1"),
    "standing": Output("Standing", "1"),
    "projection_year": Output("Anniversaries from today", "years"),
    "account_to_base": Output("Account over base", "1"),
    "maturity": Output("Maturity", "years"),
    "error_part": Output("Part of an error", "1"),
    "path": Output("Path", "1"),
    "month": Output("Months from today", "1"),
}
BOUNDARY_KINDS: dict[str, Kind] = {
    "year": Whole(1, OLDEST_AGE),
    "health": Whole(1, MOST_STATES - 1),
    "short_rate": rate(-0.5, 0.5),
}
MOST_BOUNDARY_POINTS = 100_000


@dataclass(frozen=True)
class Labels:
    """The labels along each dimension that an output can have."""

    year: tuple[int, ...] = (10,)
    health: tuple[int, ...] = (1,)
    short_rate: tuple[float, ...] = tuple(percent / 100 for percent in range(-2, 9))
    component: tuple[str, ...] = COMPONENTS
    moment: tuple[str, ...] = ("mean", "std", "skewness", "kurtosis")
    leg: tuple[str, ...] = LEGS
    flow: tuple[str, ...] = FLOWS
    standing: tuple[str, ...] = STANDINGS
    projection_year: tuple[int, ...] = (0,)
    account_to_base: tuple[float, ...] = tuple(step / 20 for step in range(41))
    maturity: tuple[int, ...] = (1, 2, 3, 5, 7, 10, 20, 30)
    error_part: tuple[int, ...] = tuple(range(1 + MOST_REPLICATES))
    path: Sequence[int] = ()
    """Their positions. A store has their own labels."""
    month: tuple[int, ...] = ()

    def over(self, years: int) -> "Labels":
        return replace(self, projection_year=tuple(range(years + 1)))

    def by_projection_year(self, values: Floats) -> Floats:
        """From [..., year, any]. Zero once the contract has ended."""
        padded = np.concatenate([values, np.zeros_like(values[..., :1, :])], axis=-2)
        return padded[..., np.minimum(self.projection_year, values.shape[-2]), :]

    def of(self, output: str) -> dict[str, tuple[Any, ...]]:
        return {dim: getattr(self, dim) for dim in STORED[output].dims}

    def shape(self, output: str) -> tuple[int, ...]:
        return tuple(len(labels) for labels in self.of(output).values())


_USUAL_LABELS = Labels()


def as_bound(errors: Floats, labels: Labels) -> Floats:
    """The parts of errors that cannot be trusted to cancel, as the grid's cannot."""
    return np.multiply.outer(errors, np.array(labels.error_part) == 0)


def parse_outputs(names: str | Iterable[str], others: Collection[str] = ()) -> tuple[str, ...]:
    """`others` are accepted too."""
    outputs = []
    for name in [names] if isinstance(names, str) else names:
        outputs.append(str(name).strip().lower())
        if outputs[-1] in OUTPUTS or outputs[-1] in others:
            continue
        if outputs[-1] in PROJECTED:
            raise InputError(f"{name} comes from a sweep with a [projection].")
        raise unknown("output", name, [*OUTPUTS, *others])
    if not outputs:
        raise InputError('no output is asked for. Name at least one, like "price".')
    return tuple(dict.fromkeys(outputs))


def parse_boundary(points: Mapping[str, Any]) -> Labels:
    """From a value or a list of values for any of year, health and short_rate."""
    if not points:
        return _USUAL_LABELS
    labels: dict[str, Any] = {}
    for name, values in points.items():
        if name not in BOUNDARY_KINDS:
            raise unknown("key", name, BOUNDARY_KINDS)
        with located(name):
            several = isinstance(values, Iterable) and not isinstance(values, str)
            if several and isinstance(values, Sized) and len(values) > MOST_BOUNDARY_POINTS:
                raise InputError(f"{len(values):,} values are past the limit of {MOST_BOUNDARY_POINTS:,} points.")
            labels[name] = tuple(BOUNDARY_KINDS[name].parse(value) for value in (values if several else [values]))
            if not labels[name] or len(set(labels[name])) < len(labels[name]):
                raise InputError("give at least one value, and each only once.")
    parsed = Labels(**labels)
    if math.prod(parsed.shape("surrender_boundary")) > MOST_BOUNDARY_POINTS:
        raise InputError(f"the boundary has more points than the limit of {MOST_BOUNDARY_POINTS:,}.")
    return parsed
