"""A portion's policies as the forward engine takes them.

Policies of one form have the same terms but for their ages, their health and OWN_RATES. Each form is a lot. Those of
one kind have the same ages and health too, so that one scenario checks them all.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from glwb_dask.arrays import Bools, Floats, Ints, positions_by_code
from glwb_dask.errors import Infeasible
from glwb_dask.model.alike import OWN_RATES, SWITCHING_VALUES
from glwb_dask.model.book import OF_THE_LIVES, OWN_NUMBERS, Coded, combined_codes
from glwb_dask.model.contract import MOST_ACCOUNT_TO_BASE, MOST_OTHER_BASE
from glwb_dask.model.health import Health
from glwb_dask.model.method import PATHS
from glwb_dask.model.scenario import Scenario
from glwb_dask.model.settings import Settings
from glwb_dask.model.steps import Steps
from glwb_dask.solvers.forward.limits import check_paths_can_value
from glwb_dask.solvers.forward.lots import Lot
from glwb_dask.valuation.books.members import column_of
from glwb_dask.valuation.books.portion import Portion, Shock
from glwb_dask.valuation.books.sharing import cohort_settings, why_unshared
from glwb_dask.valuation.on_paths.rows import Rows, Standing, first_withdrawals_of

_NUMBERS = {*OWN_NUMBERS, *Shock._fields}


class _Kind(NamedTuple):
    scenario: Scenario
    policies: Ints
    share: float
    first_withdrawal: int


def rows_of(settings: Settings, portion: Portion, chosen: Bools) -> list[Rows]:
    """For each number of paths. Of the chosen policies, those that are infeasible or share no work are left out."""
    policies = np.flatnonzero(chosen & (_most_account(settings, portion) <= MOST_ACCOUNT_TO_BASE))
    terms = {name: _by_class(coded) if name in OWN_RATES else coded for name, coded in portion.terms.items()}
    terms = {name: coded for name, coded in terms.items() if name not in _NUMBERS}
    form_codes = combined_codes([_in_form(name, coded) for name, coded in terms.items()], len(chosen))[1]
    kind_codes = combined_codes([codes[policies] for _, codes in terms.values()], len(policies))[1]
    years = column_of(settings, portion, "duration").astype(np.int64)
    shared = {**cohort_settings(settings, 0), "equity_share": 1.0, "in_book": True}

    forms: dict[int, list[_Kind]] = defaultdict(list)
    for _, positions in positions_by_code(kind_codes):
        own, first = policies[positions], policies[positions[0]]
        of_kind = shared | {name: values[codes[first]] for name, (values, codes) in terms.items()}
        if not why_unshared(of_kind):
            forms[form_codes[first]] += _kinds(of_kind, own, years[own])

    columns = {name: column_of(settings, portion, name) for name in OWN_NUMBERS}
    columns |= {name: _as_numbers(portion.terms[name]) for name in OWN_RATES if name in portion.terms}
    by_paths: dict[int, list[Rows]] = defaultdict(list)
    for kinds in filter(None, forms.values()):
        if len((rows := _rows(columns, portion.states, kinds)).policies):
            by_paths[kinds[0].scenario.numerics.path_count].append(rows)
    return list(map(Rows.joined, by_paths.values()))


def standing_of(settings: Settings, portion: Portion, shock: Shock) -> Standing:
    shocked = {**settings, **shock._asdict()}
    bases = column_of(settings, portion, "benefit_base")
    accounts = column_of(settings, portion, "account_value") * (1 + column_of(shocked, portion, "account_shock"))
    return Standing(
        bases=bases,
        accounts_before_the_market=accounts / bases,
        equity_shocks=column_of(shocked, portion, "equity_shock"),
        index_returns=column_of(settings, portion, "index_return"),
        attributed_shares=column_of(settings, portion, "attributed_share"),
    )


def _by_class(rates: Coded) -> Coded:
    """With one value for all the numbers that no rule tells apart."""
    is_plain = np.array([type(value) is float and value not in SWITCHING_VALUES for value in rates.values])
    return Coded(rates.values, np.where(is_plain[rates.codes], is_plain.argmax(), rates.codes))


def _in_form(name: str, term: Coded) -> Ints:
    if name == "withdrawal_start_age":
        return np.array([age is None for age in term.values])[term.codes].astype(np.int64)
    return term.codes * (name not in OF_THE_LIVES)


def _kinds(settings: dict[str, Any], policies: Ints, years: Ints) -> Iterator[_Kind]:
    """What holds in the first and the last of their policy years holds between them. Else each year is tried."""
    ends = [_scenario(settings, year) for year in {int(years.min()), int(years.max())}]
    agree = ends[0] and ends[-1] and ends[0].contract.max_age == ends[-1].contract.max_age
    by_year = [(ends[0], policies)]
    if len(ends) > 1 and (not agree or isinstance(settings["withdrawal_start_age"], Steps)):
        by_year = [(_scenario(settings, year), policies[own]) for year, own in positions_by_code(years)]
    for scenario, own in by_year:
        if scenario:
            yield from (_Kind(scenario, own, *start) for start in first_withdrawals_of(scenario.contract))


def _scenario(settings: dict[str, Any], year: int) -> Scenario | None:
    """None if it is infeasible. Its policies are then tried alone, which gives each its own reason."""
    try:
        scenario = Scenario.of(settings | {"duration": float(year), "method": PATHS})
        check_paths_can_value(scenario)
    except Infeasible:
        return None
    return scenario


def _rows(columns: dict[str, np.ndarray], joint_states: Ints | None, kinds: list[_Kind]) -> Rows:
    """Of one form."""
    policies = np.concatenate([kind.policies for kind in kinds])
    sizes = [len(kind.policies) for kind in kinds]
    contract = kinds[0].scenario.contract

    def column(name: str) -> np.ndarray:
        return columns[name][policies]

    def by_kind(values: list[Any]) -> np.ndarray:
        return np.repeat(values, sizes)

    def over_the_base(name: str) -> Floats:
        return column(name) / column("benefit_base") * contract.carries(name)

    numbers: dict[Health, int] = {}
    healths = by_kind([numbers.setdefault(kind.scenario.health, len(numbers)) for kind in kinds])
    states, fits = _states(Coded(list(numbers), healths), column("initial_health"), column("joint_health"))
    lot = Lot(
        scenario=kinds[0].scenario,
        rates={name: column(name) for name in OWN_RATES if name in columns and not np.isnan(column(name)[0])},
        healths=Coded(list(numbers), healths),
        states=states if joint_states is None else joint_states[policies],
        entry_ages=by_kind([kind.scenario.contract.entry_age for kind in kinds]),
        first_withdrawals=by_kind([kind.first_withdrawal for kind in kinds]),
        horizons=by_kind([kind.scenario.contract.horizon for kind in kinds]),
        durations=column("duration").astype(float),
        equity_shares=column("equity_share").astype(float),
        bonus_ratios=over_the_base("bonus_base"),
        death_ratios=over_the_base("death_base"),
    )
    fits &= np.maximum(lot.bonus_ratios, lot.death_ratios) <= MOST_OTHER_BASE
    if contract.investment.is_indexed:
        fits &= lot.equity_shares == 1
    rows = np.flatnonzero(fits)
    return Rows([lot.take(rows)], policies[rows], by_kind([kind.share for kind in kinds])[rows])


def _most_account(settings: Settings, portion: Portion) -> Floats:
    """Over the base, under any of the shocks."""
    standings = (standing_of(settings, portion, shock) for shock in portion.shocks)
    return np.max([own.accounts_before_the_market * (1 + abs(own.equity_shocks)) for own in standings], axis=0)


def _as_numbers(term: Coded) -> Floats:
    """NaN for a table, or for none."""
    return np.array([value if type(value) is float else np.nan for value in term.values])[term.codes]


def _states(healths: Coded, first: Ints, second: Ints) -> tuple[Ints, Bools]:
    """Of the lives together, and whether the tables have them."""
    states, fits = np.zeros(len(first), dtype=np.int64), np.ones(len(first), dtype=bool)
    for code, own in positions_by_code(healths.codes):
        health = healths.values[code]
        states[own] = health.state_of(first[own], second[own])
        for table, given in zip(health.tables, (first, second), strict=False):
            fits[own] &= given[own] <= table.live_states
    return states, fits
