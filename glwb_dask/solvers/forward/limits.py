"""What the forward engine refuses."""

import math

from glwb_dask.errors import Infeasible
from glwb_dask.model.scenario import Scenario
from glwb_dask.solvers.forward.laws import check_tails, growths_by_score

_MOST_DRAWN_STATES = 200
_MOST_FUND_VARIANCE = 1.0
_MOST_DISCOUNT_VARIANCE = 16.0
"""Beyond these, a mean rests on paths so rare that a sample misses them, and its error bar does too."""


def check_paths_can_value(scenario: Scenario) -> None:
    contract, law = scenario.contract, scenario.fund_law
    if contract.withdrawal_start_age == "optimal":
        raise Infeasible(
            'monte_carlo has no rule for withdrawal_start_age = "optimal". Give an age, or use method tree_imex.'
        )
    if contract.may_defer:
        raise Infeasible(
            f"monte_carlo values the static and mixed strategies, not {contract.strategy}: "
            "it has no rule for when to defer a withdrawal. Use method tree_imex."
        )
    if (contract.pays_care or contract.has_choices) and (states := scenario.health.live_states) > _MOST_DRAWN_STATES:
        raise Infeasible(
            f"{states:,} health states of two lives are past monte_carlo's limit of {_MOST_DRAWN_STATES}. "
            "Use tables with fewer states, or method tree_imex."
        )
    if not (variance := scenario.fund.variance * law.scale_range[1] * law.high_clock) <= _MOST_FUND_VARIANCE:
        raise Infeasible(
            f"the fund's log return has a standard deviation of {math.sqrt(variance):.3g} a year, past monte_carlo's "
            f"limit of {math.sqrt(_MOST_FUND_VARIANCE):g}. Check the fund's settings, or use method tree_imex."
        )
    check_tails(growths_by_score(scenario.fund, law.scale_range[1], 0.0)[1])
    if (variance := scenario.rates.integral_variance(contract.years_left)) > _MOST_DISCOUNT_VARIANCE:
        raise Infeasible(
            f"the log discount factor at max_age has a standard deviation of {math.sqrt(variance):.3g}, past "
            f"monte_carlo's limit of {math.sqrt(_MOST_DISCOUNT_VARIANCE):g}. Lower rate_volatility or max_age, raise "
            "rate_reversion, or use method tree_imex."
        )
