"""What is left to do of a book: its items, each under all scenarios that differ only in shocks.

An item is a cohort for the grid, or a piece of the policies that go on paths.
"""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from glwb_dask.arrays import Bools, Floats, Ints, positions_by_code
from glwb_dask.model.book import FEW_SHARES, Book
from glwb_dask.model.health import Health
from glwb_dask.model.parameter import declared
from glwb_dask.store.layout import Layout, Status
from glwb_dask.store.writer import Results
from glwb_dask.sweep.defining.sweep import Sweep
from glwb_dask.sweep.planning.notes import spread_sample
from glwb_dask.sweep.planning.path_pieces import PathWork
from glwb_dask.sweep.planning.portions import Portions, book_of, dates_in_cohorts, solve_classes
from glwb_dask.sweep.planning.running_totals import finished_total
from glwb_dask.sweep.planning.storage import stored_labels
from glwb_dask.sweep.planning.work_plan import Groups, WorkPlan
from glwb_dask.valuation.books.portion import Portion, Valued
from glwb_dask.valuation.books.sharing import ALONE, FEW_DATES, cohort_cost, seconds_alone, shared_outputs, why_unshared
from glwb_dask.valuation.outputs import BY_YEAR

_MOST_MEMBERS, _MOST_MEMBERS_ALONE, _MOST_MEMBERS_PROJECTED = 400_000, 50, 500
_MOST_MEMBERS_IN_A_BUNDLE = 10**6
_COSTED, _PIECES_COSTED = 300, 20
_OF_HEALTH = {parameter.name for parameter in declared(Health)}
_POLICIES_WORTH_A_NOTE, _COHORTS_WORTH_A_NOTE = 20, 20_000


class _Item(NamedTuple):
    scenarios: Ints
    """Of the other axes."""
    policies: Ints
    work_on_paths: PathWork | None = None


@dataclass(frozen=True)
class BookPlan(WorkPlan):
    items: list[_Item]
    cell_of: Ints
    """[scenario, policy or group]: its cell in the store, or −1 if it is not wanted."""
    awaited: Ints
    """For totals, in the same shape: how many items have still to add to each."""
    _partial: dict[tuple[int, int], list[tuple[int, dict[str, Floats] | None, str]]] = field(
        default_factory=lambda: defaultdict(list)
    )

    @cached_property
    def scenario_count(self) -> int:
        return int((self.cell_of >= 0).sum())

    def progress(self, cells_finished: int) -> tuple[int, int]:
        """A total is finished only near the end, so its policies are counted."""
        if not book_of(self.sweep).is_totalled:
            return super().progress(cells_finished)
        return self._members_added.total(), self._member_count

    @cached_property
    def _member_count(self) -> int:
        return sum(len(item.scenarios) * len(item.policies) for item in self.items)

    @cached_property
    def _members_added(self) -> Counter[str]:
        return Counter()

    @cached_property
    def _portions(self) -> Portions:
        return Portions(self.sweep)

    def most_in_bundle(self, items: Ints) -> int:
        if self.items[items[0]].work_on_paths:
            return 1
        inner = (
            sum(math.prod(self.labels.shape(name)) for name in self.outputs)
            if not book_of(self.sweep).is_totalled
            else 1
        )
        members = np.cumsum([len(self.items[item].policies) * len(self.items[item].scenarios) for item in items[:1000]])
        return int(members.searchsorted(_MOST_MEMBERS_IN_A_BUNDLE / inner))

    def inputs(self, items: Ints) -> tuple[dict[str, list[Any]], list[Portion] | None]:
        chosen = [self.items[item] for item in items]
        by_item = [self.sweep.terms_of(self.items[item].policies[0], self.solves[item]) for item in items]
        terms = {name: [own[name] for own in by_item] for name in book_of(self.sweep).terms}
        return self.sweep.columns(self.solves[items]) | terms, list(map(self._portion, chosen))

    def _portion(self, item: _Item) -> Portion:
        return (self._portions.on_paths if item.work_on_paths else self._portions.of)(item.scenarios, item.policies)

    def deliver(self, items: Ints, results: Results, portions: list[Valued | None]) -> list[tuple[Ints, Results]]:
        deliver = self._add_to_totals if book_of(self.sweep).is_totalled else self._of_policies
        valued = portions or [None] * len(items)
        messages = np.broadcast_to(results.messages, len(items))
        return [part for one in zip(items.tolist(), valued, messages, strict=True) for part in deliver(*one)]

    def _of_policies(self, item: int, valued: Valued | None, failure: str) -> list[tuple[Ints, Results]]:
        scenarios, policies, _ = self.items[item]
        cells = self.cell_of[scenarios[:, None], policies]
        results = Results.without_values(cells.size, Status.DONE if valued else Status.FAILED, failure)
        if valued:
            for (shock, policy), reason in valued.reasons.items():
                at = shock * cells.shape[1] + policy
                results.status[at], results.messages[at] = Status.INFEASIBLE, reason
            results = Results(
                results.status, results.messages, {n: v.reshape(cells.size, -1) for n, v in valued.values.items()}
            )
        wanted = np.flatnonzero(cells.ravel() >= 0)
        return [(cells.ravel()[wanted], results if len(wanted) == cells.size else results.take(wanted))]

    def _add_to_totals(self, item: int, valued: Valued | None, failure: str) -> list[tuple[Ints, Results]]:
        """A total is given out only once every item has added to it."""
        (scenarios, policies, _), whole = self.items[item], []
        self._members_added["failed" if valued is None else "valued"] += len(scenarios) * len(policies)
        groups = np.unique(book_of(self.sweep).groups[1][policies])
        for shock, at in np.argwhere(self.cell_of[np.ix_(scenarios, groups)] >= 0).tolist():
            key = int(scenarios[shock]), int(groups[at])
            values = {name: found[shock, at] for name, found in valued.values.items()} if valued else None
            self._partial[key].append((item, values, valued.reasons.get((shock, at), "") if valued else failure))
            self.awaited[key] -= 1
            if not self.awaited[key]:
                parts = sorted(self._partial.pop(key), key=lambda part: part[0])
                whole.append((self.cell_of[key][None], _total(parts, book_of(self.sweep).skips_bad_rows)))
        return whole

    def workload(self) -> tuple[int, float]:
        """Solves or pieces, and core-seconds. Each is from a sample of the items."""
        found = np.zeros(2)
        is_on_paths = np.array([item.work_on_paths is not None for item in self.items], dtype=bool)
        for numbers, most in ((np.flatnonzero(is_on_paths), _PIECES_COSTED), (np.flatnonzero(~is_on_paths), _COSTED)):
            for number in (sample := spread_sample(numbers, most)).tolist():
                found += np.array(self._cost(number)) * len(numbers) / len(sample)
        return round(found[0]), float(found[1])

    def _cost(self, number: int) -> tuple[int, float]:
        book, (scenarios, policies, work_on_paths) = book_of(self.sweep), self.items[number]
        settings = {**next(self.sweep.settings(self.solves[[number]])), **book.settings_of(policies[0])}
        outputs, members = self.outputs_in(self.wanted[number]), len(scenarios) * len(policies)
        if work_on_paths:
            seconds = members * seconds_alone(settings, outputs)
            return 1, seconds + bool(shared_outputs(settings, outputs)) * work_on_paths.seconds(
                policies, len(scenarios)
            )
        pools = len(scenarios) * len(np.unique(book.groups[1][policies]))
        shares = FEW_SHARES if "equity_share" in book.numbers else 1
        return cohort_cost(settings, outputs, members, self._portions.dates_in_cohort_of(policies[0]), pools, shares)


def _ranks_by_contract(book: Book) -> Ints:
    """Of each cohort. Those that differ only in their health follow each other, and so share their table of events."""
    firsts = book.cohorts[0]
    of_contract = [codes[firsts] for name, (_, codes) in book.terms.items() if name not in _OF_HEALTH]
    years = [book.numbers["duration"][firsts] // 1] if "duration" in book.numbers else []
    ranks = np.lexsort([np.arange(len(firsts)), *years, *reversed(of_contract)]).argsort()
    return ranks.astype(np.min_scalar_type(len(ranks)))  # Short numbers sort several times faster.


def _total(parts: list[tuple[int, dict[str, Floats] | None, str]], may_lack_policies: bool) -> Results:
    """In the order of the items, so that the sum does not depend on which finished first."""
    if failures := [message for _, values, message in parts if values is None]:
        return Results.without_values(1, Status.FAILED, failures[0])
    known = [values for _, values, _ in parts if values]
    sums = {name: np.sum([values[name] for values in known], axis=0) for name in known[0]}
    return finished_total(sums, next((message for *_, message in parts if message), ""), may_lack_policies)


def plan_book(sweep: Sweep, layout: Layout, scenarios: Ints, cells: Ints, missing: Ints) -> BookPlan:
    book, width = book_of(sweep), sweep.axes[-1].size
    cell_of = np.full((sweep.size // width, width), -1)
    lacking: Any = np.zeros(cell_of.shape, dtype=np.int32)
    cell_of.ravel()[scenarios], lacking.ravel()[scenarios] = np.where(missing > 0, cells, -1), missing
    classes, group_of = solve_classes(sweep), book.groups[1]
    pending = np.flatnonzero(lacking.any(axis=1))
    bits_by_item = []
    for _, positions in positions_by_code(classes[pending]):
        alike = pending[positions]
        bits = int(np.bitwise_or.reduce(lacking[alike], axis=None))
        bits_by_item += [(item, bits) for item in _items(sweep, alike, lacking[alike].any(axis=0)[group_of])]
    bits_by_item.sort(key=lambda pair: pair[0].work_on_paths is None)  # The long ones first.
    items, wanted = [item for item, _ in bits_by_item], [bits for _, bits in bits_by_item]
    awaited = np.zeros(cell_of.shape if book.is_totalled else 0, dtype=np.int64)
    for item in items if book.is_totalled else ():
        awaited[np.ix_(item.scenarios, np.unique(group_of[item.policies]))] += 1
    solves = np.array([item.scenarios[0] * width + group_of[item.policies[0]] for item in items], dtype=np.int64)
    nothing = np.zeros(0, dtype=np.int64)
    return BookPlan(
        sweep,
        tuple(layout.outputs),
        stored_labels(layout),
        solves,
        np.array(wanted, dtype=np.int64),
        Groups(nothing, nothing),
        np.full(len(items), -1),
        nothing,
        items,
        cell_of,
        awaited,
    )


def _items(sweep: Sweep, scenarios: Ints, is_wanted: Bools) -> list[_Item]:
    """Each ends within seconds."""
    book, first = book_of(sweep), int(scenarios[0]) * sweep.axes[-1].size
    settings, on_paths = next(sweep.settings(np.array([first]))), sweep.on_paths(first)
    is_each_alone = why_unshared(settings) or set(ALONE) & set(sweep.outputs)
    items = []
    if len(policies := np.flatnonzero(is_wanted & on_paths)):
        work = PathWork(book, settings, sweep.outputs)
        pieces = work.pieces(policies, len(scenarios), _MOST_MEMBERS_ALONE if is_each_alone else None)
        items += [_Item(scenarios, piece, work) for piece in pieces]
    if len(policies := np.flatnonzero(is_wanted & ~on_paths)):
        is_projected = BY_YEAR & set(sweep.outputs) and not book.is_totalled
        most = _MOST_MEMBERS_ALONE if is_each_alone else _MOST_MEMBERS_PROJECTED if is_projected else _MOST_MEMBERS
        most = max(most // len(scenarios), 1)
        for _, own in positions_by_code(_ranks_by_contract(book)[book.cohorts[1][policies]]):
            items += [_Item(scenarios, policies[own[at : at + most]]) for at in range(0, len(own), most)]
    return items


def why_slow(sweep: Sweep) -> str:
    """If policies share few solves."""
    book, settings = book_of(sweep), next(sweep.settings(sweep.scenarios()[:1]))
    if len(book) < _POLICIES_WORTH_A_NOTE:
        return ""
    on_the_grid = ~sweep.on_paths(0)
    is_projected = not book.is_totalled and on_the_grid.sum() >= _POLICIES_WORTH_A_NOTE
    alone = [name for name in sweep.outputs if name in ALONE or (name in BY_YEAR and is_projected)]
    if cause := why_unshared(settings) or (alone and f"{alone[0]} is asked for each of them"):
        return f"the book is slow, because its policies share little: {cause}."
    if (policies := int(on_the_grid.sum())) < _POLICIES_WORTH_A_NOTE:
        return ""
    if (
        settings["strategy"] == "full_dynamic"
        and settings["dividend_yield"]
        and dates_in_cohorts(book).max() > FEW_DATES
    ):
        return "the book is slow, because surrender within the year takes a solve for each issue date."
    varied = {name: len(np.unique(codes[on_the_grid])) for name, (_, codes) in book.terms.items()}
    if (cohorts := cohorts_among(book, on_the_grid)) > min(0.9 * policies, _COHORTS_WORTH_A_NOTE) and varied:
        most = max(varied, key=varied.__getitem__)
        if most == "entry_age" and policies < _COHORTS_WORTH_A_NOTE:  # Any small book has few policies of one age.
            return ""
        return (
            f"the book is slow for its size, because its {policies:,} policies on the grid have {cohorts:,} different "
            f"sets of terms and years in force, and each takes its own solves. {most} alone has {varied[most]:,} "
            'values. With no choice to make, method = "monte_carlo" is quicker.'
        )
    return ""


def cohorts_among(book: Book, policies: Bools) -> int:
    return int(np.count_nonzero(np.bincount(book.cohorts[1][policies]))) if policies.any() else 0
