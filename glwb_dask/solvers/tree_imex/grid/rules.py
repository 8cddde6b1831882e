"""What a scenario needs of the standard grid: one rule a function, with its reason.

The figures come from comparing random riders with finer and wider grids. tests/solvers/test_grid.py has a rider that
strains each rule.
"""

import math

import numpy as np

from glwb_dask.model.events.cells import WELL
from glwb_dask.model.fund_law import FundLaw
from glwb_dask.model.rates import decayed
from glwb_dask.solvers.tree_imex.grid.grid import FINER_FIRST_ROWS, NO_AXIS, NODES_PER_BLOCK, BaseAxis
from glwb_dask.solvers.tree_imex.grid.traits import Traits
from glwb_dask.solvers.tree_imex.grid.variance import VarianceNodes

_PLAIN_SPACING = 0.1
_USUAL_SPACING = 0.08
FINEST_SPACING = 0.0125
_USUAL_YEARS = 65
_CREDITS_VOLATILITY = 0.06
_CALMEST = 0.04
_SMALL_SWITCH = 3.2e-3
"""Of the base. Few policies come so low unless they start near it, and it then counts from _TINY_SWITCH."""
_TINY_SWITCH = 5e-4
_NEARLY_EMPTY = 0.3
_LARGE_PAYMENT = 0.035
"""What the grid's bottom can miss grows with the square of the payment."""
_LOWEST_LOG_ACCOUNT = -7.0
_HIGHEST_BOTTOM = -2.5
_LARGEST_IN_A_BOOK = 10.0
_INDEX_NODES = 32
"""For a choice with an index."""
NODES_FOR_PARTS = 24


# The spacing of accounts


def standard_spacing(traits: Traits) -> float:
    if traits.is_indexed:
        return _spacing_for_a_credit(traits)
    spacing = min(traits.smoothing / _rows_that_a_year_must_smooth(traits), _widest_spacing(traits))
    finer = _for_a_long_contract(traits) * _for_a_gain_that_jumps(traits) * _for_choices_at_every_date(traits)
    return max(spacing / finer, FINEST_SPACING)


def _spacing_for_a_credit(traits: Traits) -> float:
    """A credit has atoms at its floor and its cap, so a year does not smooth the anniversary's kinks.

    Those of a step-up and of a choice lie where most policies are.
    """
    widest = 0.025 if traits.outline.resets_large_accounts else 0.03 if traits.choices else 0.04
    return max(min(widest, traits.smoothing / 2), FINEST_SPACING)


def _rows_that_a_year_must_smooth(traits: Traits) -> float:
    """Surrender within the year has shorter periods. A step-up is read beside its own kink every year."""
    if traits.leaves_between_dates:
        return 2.5
    is_held_back_by_a_death_base = traits.table.structure.terms.death_base is not None  # Its nodes err more.
    return 1.9 if traits.outline.resets_large_accounts and not is_held_back_by_a_death_base else 1.35


def _widest_spacing(traits: Traits) -> float:
    """Jumps and a growing base put more switches on the account, and high fees sharpen that of surrender."""
    outline = traits.outline
    contract = traits.scenario.contract
    if contract.duration or contract.payment_frequency > 1 or outline.base_can_grow or outline.has_jumps:
        return _USUAL_SPACING
    return _USUAL_SPACING if outline.kept_by_insurer > _SMALL_SWITCH else _PLAIN_SPACING


def _for_a_long_contract(traits: Traits) -> float:
    """Errors of fourth order add up over the years."""
    return float(max(traits.scenario.contract.years_left / _USUAL_YEARS, 1.0) ** 0.25)


def _for_a_gain_that_jumps(traits: Traits) -> float:
    """A choice that is made before the value jumps has a gain that jumps too."""
    chooses_first = traits.leaves_between_dates or traits.outline.may_choose_a_status
    return 1.4 if chooses_first and traits.outline.has_jumps else 1.0


def _for_choices_at_every_date(traits: Traits) -> float:
    """A choice that is open at any time then meets kinks which only a short period has smoothed."""
    return float(traits.scenario.contract.payment_frequency**0.25) if traits.table.has_events_at_any_time else 1.0


def finer_first_rows(traits: Traits) -> tuple[int, ...]:
    """A credit's atoms read the first anniversary at single points. A book's death base errs more than its rows."""
    if traits.is_indexed:
        return 8, 8, 8, 8
    has_death_base = traits.table.structure.terms.death_base is not None
    return (1, 2, 4, 16) if has_death_base and traits.account is None else FINER_FIRST_ROWS


def exercise_dates(traits: Traits) -> int:
    """A year, on which surrender within it is tried. Before a jump, the boundary moves fast."""
    return 8 if traits.outline.has_jumps else 4


# Rate nodes


def rate_nodes(traits: Traits) -> float:
    """Enough for each of the ways in which the value depends on the rate."""
    rates, years_left = traits.scenario.rates, traits.scenario.contract.years_left
    years_that_matter = min(years_left, 30 * max(years_left / _USUAL_YEARS, 1.0))
    deviation = rates.rate_deviation(years_that_matter)
    bond_move = deviation * float(decayed(rates.rate_reversion, years_that_matter / 2))
    return max(
        _nodes_for_discounting(traits, bond_move),
        _nodes_for_shear(traits, deviation),
        _nodes_for_choices(traits, bond_move),
    )


def _nodes_for_discounting(traits: Traits, bond_move: float) -> float:
    """Bonds are exponential in the rate. `bond_move` is the standard deviation of a typical one's log."""
    return 6 + 2.5 * bond_move + 20 * max(bond_move - 0.7, 0) + traits.discount_variance / 4


def _nodes_for_shear(traits: Traits, deviation: float) -> float:
    """The fund's move that goes with the rate's must not carry a kink past a node's neighbour."""
    scenario = traits.scenario
    of_fund = scenario.correlation * scenario.holding.diffusion * math.sqrt(scenario.fund_law.scale_range[1])
    correlated = abs(of_fund + scenario.bond_loading)
    shear = (correlated / scenario.rates.rate_volatility + 0.5) * deviation / max(traits.smoothing, 0.03)
    return 8.0 if shear < 3 else 5 * shear


def choice_rests_on_the_rate(traits: Traits) -> bool:
    """At nearly every account: a step-up brings large ones back to the base, and the rate sets a credit's worth."""
    is_stochastic = traits.scenario.rates.rate_volatility > 0
    return is_stochastic and traits.choices > 0 and (traits.outline.resets_large_accounts or traits.is_indexed)


def _nodes_for_choices(traits: Traits, bond_move: float) -> float:
    """The boundary of a choice moves with the rate, and only the fund's volatility blurs it."""
    if not traits.choices:
        return 0.0
    if traits.outline.resets_large_accounts:
        return max(_nodes_for_a_choice_on_the_rate_alone(traits, bond_move), _INDEX_NODES * traits.is_indexed)
    if traits.is_indexed:
        return _INDEX_NODES
    volatility = math.sqrt(traits.scenario.holding.variance)
    boundary_move = bond_move / max(volatility, 0.03)
    nodes = min(4 * boundary_move, 32) if boundary_move > 2.5 else 0.0
    # Where a rich guarantee meets a volatile fund, many wait on an empty account, and that rests on the rate alone.
    if traits.may_choose_to_stay and (traits.payments + traits.payments_in_claim) / 2 * volatility > 0.45:
        return max(nodes, 24, 48 * bond_move)
    return nodes


def _nodes_for_a_choice_on_the_rate_alone(traits: Traits, bond_move: float) -> float:
    """As it does after a step-up. A sharply peaked fund does not blur that boundary."""
    nodes = (24 if traits.choices == 1 else 40) * max(bond_move / 0.45, 1)
    return 1.5 * nodes if traits.smoothing < 0.04 else nodes


def parts_need_nodes_of_their_own(traits: Traits) -> bool:
    """Whether to wait rests largely on the rate. Both ways are worth nearly the same, so the price hardly minds where
    the boundary lies. Its parts, and the insurer's legs, do."""
    is_stochastic = traits.scenario.rates.rate_volatility > 0
    return is_stochastic and traits.may_choose_to_stay and not choice_rests_on_the_rate(traits)


# Nodes of the variance


def variance_nodes(traits: Traits, refinement: float) -> VarianceNodes:
    """A wider range needs more of them, and so does a choice to wait, whose boundary moves with ν."""
    law = traits.scenario.fund_law
    top = _highest_variance(law) * refinement**0.5
    size = (4 + 1.2 * math.asinh(top) + 3 * traits.may_choose_to_stay) * refinement**0.5
    if traits.scenario.rates.rate_volatility:
        return VarianceNodes(max(math.ceil(size), 6), top, are_in_lanes=False)
    return VarianceNodes(NODES_PER_BLOCK * math.ceil(size / NODES_PER_BLOCK), top, are_in_lanes=True)


def _highest_variance(law: FundLaw) -> float:
    """Three deviations, and four times the scale of the tail."""
    start, tail = max(law.initial_variance, 1.0), law.tail_of_variance
    return 1.05 * start + 3 * math.sqrt(start * tail) + 4 * tail


# The bases that a policy carries beside its account


def axes_of_other_bases(traits: Traits, refinement: float) -> tuple[BaseAxis, ...]:
    terms = traits.table.structure.terms
    return (
        NO_AXIS if terms.bonus_base is None else _axis_for_a_bonus_base(traits, refinement),
        NO_AXIS if terms.death_base is None else _axis_for_a_death_base(traits, refinement),
    )


def _axis_for_a_bonus_base(traits: Traits, refinement: float) -> BaseAxis:
    """The value is nearly a polynomial in it, of a higher degree with many bonuses or a choice. Most stay high."""
    if traits.may_choose_to_stay:
        nodes = max(math.ceil(7 * math.sqrt(refinement)), 4)
        return BaseAxis(nodes, min(nodes, 6), crowding=0.65)
    years = traits.table.other_bases_until[0] - traits.scenario.contract.duration
    usual = (4 if years < 5 else 5 if years < 13 else 6) + traits.is_indexed
    nodes = max(math.ceil(usual * math.sqrt(refinement)), 4)
    return BaseAxis(nodes, min(nodes, 6), crowding=0.5)


def _axis_for_a_death_base(traits: Traits, refinement: float) -> BaseAxis:
    """The guarantee is a put, which bends over the volatility of a lifetime, and so most sharply when it is small.

    Whole payments that come off it, and choices, add kinks of their own. One policy starts on a node.
    Those of a book start between nodes, where the put of the next deaths is still sharp.
    """
    contract = traits.scenario.contract
    volatility = _CALMEST if traits.is_indexed and not contract.investment.credit_floor else _account_volatility(traits)
    calmness = max(0.16 / max(volatility, _CALMEST), 1)
    age = contract.entry_age + int(contract.duration)
    deaths = traits.scenario.health.transitions(age, age + 1)[0, :, -1].max()
    nodes, crowding = 11 * max(0.8 * calmness, np.clip(deaths / 0.06, 1, 5) ** 0.3), 1.5
    if traits.account is None:
        nodes, crowding = max(nodes, 16 * calmness**0.5 * np.clip(deaths / 0.04, 0.5, 8) ** 0.25), 1.2
    nodes *= 1 if traits.table.structure.terms.reduces_pro_rata else 1.6
    nodes *= 1.8 if traits.may_choose_to_stay else 1.25 if traits.may_choose_to_end else 1
    return BaseAxis(max(math.ceil(nodes * refinement * max(contract.death_ratio, 1) ** 0.7), 6), 6, crowding)


def _account_volatility(traits: Traits) -> float:
    return min(_CREDITS_VOLATILITY, traits.volatility) if traits.is_indexed else traits.volatility


# The range of accounts, as logs of the account over the base


def lowest_account(traits: Traits) -> float:
    """Below it values are linear in the account."""
    return min(_below_where_it_runs_out(traits), _below_the_lowest_switch(traits), _HIGHEST_BOTTOM)


def _below_where_it_runs_out(traits: Traits) -> float:
    """Far enough that a year seldom lifts an account above what the next event takes. A jump there reaches further."""
    outline, volatility = traits.outline, traits.volatility
    runs_out = math.log(_least_taken(traits) + 1e-9)
    if not outline.has_jumps:
        deviations = 3.5 if runs_out > math.log(_LARGE_PAYMENT) else 2
        return max(runs_out - deviations * volatility + 0.3, _LOWEST_LOG_ACCOUNT - volatility)
    floor = min(_LOWEST_LOG_ACCOUNT, runs_out - 2 * volatility) if runs_out > math.log(1e-5) else _LOWEST_LOG_ACCOUNT
    return max(runs_out - 4.5 * volatility, floor - volatility)


def _least_taken(traits: Traits) -> float:
    """By an event. A choice counts if its bonus is well above the payment given up, so that small accounts wait."""
    usual = traits.outline.usual
    least = usual.emptied_below.min()
    for chosen in traits.outline.chosen:
        is_tempting = chosen.growth > usual.paid + 0.006
        least = min(least, chosen.emptied_below.min(initial=least, where=is_tempting))
    return float(least) if least < np.inf else 0.0


def _below_the_lowest_switch(traits: Traits) -> float:
    """Such as where the account stops paying all of the base fee. The insurer's legs see that."""
    is_near_empty = traits.account is None or traits.account < _NEARLY_EMPTY
    dates = traits.scenario.contract.payment_frequency
    if is_near_empty:
        return math.log(traits.outline.lowest_switch(_TINY_SWITCH)) - traits.volatility
    return math.log(traits.outline.lowest_switch(max(_SMALL_SWITCH / dates, _TINY_SWITCH)))


def highest_account(traits: Traits) -> float:
    """Above it values are linear in the account."""
    highest_switch = math.log(max(traits.outline.switches.max(), 1.0))
    top = max(_above_all_payments(traits, highest_switch), _above_any_boundary(traits))
    if traits.outline.resets_large_accounts:
        return min(top, _above_the_reset(traits, highest_switch))
    return top


def _above_all_payments(traits: Traits, highest_switch: float) -> float:
    """An account that can pay them all, on a base that has grown while waiting, with five deviations to spare."""
    outline = traits.outline
    bonuses = 0.0
    if outline.base_can_grow:
        growths = outline.by_event(outline.usual.growth)[:, 0, WELL]
        bonuses = growths[growths > 0][:15].sum()
    enough = max(math.log(max(traits.payments_in_claim, 1e-9)) + bonuses, highest_switch - 1, 0.0)
    return float(enough + 0.3 + 5.2 * max(traits.volatility, 0.135))


def _above_any_boundary(traits: Traits) -> float:
    """Where a penalty weighs against fees and dividends, the boundary of surrender can lie at any height."""
    if not traits.may_choose_to_end:
        return 0.0
    largest = _LARGEST_IN_A_BOOK if traits.account is None else max(traits.account, 1)
    return math.log(largest) + 5 * traits.volatility


def _above_the_reset(traits: Traits, highest_switch: float) -> float:
    """No account stays above the base. So the grid need only hold that corner, and the moves that the rate adds."""
    scenario, volatility = traits.scenario, traits.volatility
    today = traits.account
    if today is None:
        today = 3.0 if traits.choices else 1.0
    corner = max(highest_switch + 0.09, math.log(max(today, 1)))
    loading = abs(scenario.correlation) * volatility + abs(scenario.bond_loading)
    per_unit_of_rate = 0.5 + loading / max(scenario.rates.rate_volatility, 1e-300)
    with_rate = 4.5 * per_unit_of_rate * scenario.rates.rate_deviation(scenario.contract.years_left)
    return corner + 0.15 + with_rate + (4 if traits.leaves_between_dates else 2) * volatility


def margin_of_a_fine_grid(spacing: float) -> float:
    """At both ends, so that the range's error falls with the spacing's."""
    return min(max(math.log(_USUAL_SPACING / 2 / spacing), 0.0), 1.5) / 2
