"""What is left to do of a book: a task's item is a cohort, under all scenarios that differ only in shocks."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from glwb_dask.arrays import Floats, Ints
from glwb_dask.model.book import FEW_SHARES, Book
from glwb_dask.model.health import Health
from glwb_dask.model.parameter import declared
from glwb_dask.store.layout import Layout, Status
from glwb_dask.store.writer import Results
from glwb_dask.sweep.defining.sweep import Sweep
from glwb_dask.sweep.planning.notes import spread_sample
from glwb_dask.sweep.planning.portions import Portions, book_of, dates_in_cohorts, solve_classes
from glwb_dask.sweep.planning.running_totals import finished_total
from glwb_dask.sweep.planning.storage import stored_labels
from glwb_dask.sweep.planning.work_plan import Groups, WorkPlan
from glwb_dask.valuation.books.portion import Portion, Valued
from glwb_dask.valuation.books.sharing import ALONE, FEW_DATES, cohort_cost, why_unshared
from glwb_dask.valuation.outputs import BY_YEAR

_MOST_MEMBERS, _MOST_MEMBERS_ALONE, _MOST_MEMBERS_PROJECTED = 400_000, 50, 500
_MOST_MEMBERS_IN_A_BUNDLE = 10**6
_COSTED = 300
_OF_HEALTH = {parameter.name for parameter in declared(Health)}
_POLICIES_WORTH_A_NOTE, _COHORTS_WORTH_A_NOTE = 20, 20_000


class _Item(NamedTuple):
    scenarios: Ints
    """Of the other axes."""
    policies: Ints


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
        return self.sweep.columns(self.solves[items]) | terms, [self._portions.of(*item) for item in chosen]

    def deliver(self, items: Ints, results: Results, portions: list[Valued | None]) -> list[tuple[Ints, Results]]:
        deliver = self._add_to_totals if book_of(self.sweep).is_totalled else self._of_policies
        valued = portions or [None] * len(items)
        messages = np.broadcast_to(results.messages, len(items))
        return [part for one in zip(items.tolist(), valued, messages, strict=True) for part in deliver(*one)]

    def _of_policies(self, item: int, valued: Valued | None, failure: str) -> list[tuple[Ints, Results]]:
        scenarios, policies = self.items[item]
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
        (scenarios, policies), whole = self.items[item], []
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
        """Solves and core-seconds, from a sample of the items."""
        book, costs = book_of(self.sweep), [(0, 0.0)]
        shares = FEW_SHARES if "equity_share" in book.numbers else 1
        sample = spread_sample(np.arange(len(self.items)), _COSTED)
        for number, settings in zip(sample, self.sweep.settings(self.solves[sample]), strict=True):
            scenarios, policies = self.items[number]
            pools = len(scenarios) * len(np.unique(book.groups[1][policies]))
            size = len(scenarios) * len(policies), self._portions.dates_in_cohort_of(policies[0]), pools, shares
            costs.append(
                cohort_cost({**settings, **book.settings_of(policies[0])}, self.outputs_in(self.wanted[number]), *size)
            )
        solves, seconds = np.sum(costs, axis=0) * len(self.items) / max(len(sample), 1)
        return round(solves), float(seconds)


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
    classes, cohort_of, group_of = solve_classes(sweep), book.cohorts[1], book.groups[1]
    in_order, items, wanted = np.argsort(_ranks_by_contract(book)[cohort_of], kind="stable"), [], []
    awaited = np.zeros(cell_of.shape if book.is_totalled else 0, dtype=np.int64)
    pending = np.flatnonzero(lacking.any(axis=1))
    by_class = Groups.by(classes[pending], pending, len(classes))
    for number in np.unique(classes[pending]):
        own = by_class.expand(number[None])[0]
        policies = in_order[lacking[own].any(axis=0)[group_of[in_order]]]
        bits = int(np.bitwise_or.reduce(lacking[own], axis=None))
        most = max(_most_members(sweep, int(own[0]) * width) // len(own), 1)
        for cohort in np.split(policies, np.flatnonzero(np.diff(cohort_of[policies])) + 1):
            for start in range(0, len(cohort), most):
                items.append(_Item(own, cohort[start : start + most]))
                wanted.append(bits)
                if book.is_totalled:
                    awaited[np.ix_(own, np.unique(group_of[items[-1].policies]))] += 1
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


def _most_members(sweep: Sweep, scenario: int) -> int:
    """Of one item, so that it ends within seconds."""
    if why_unshared(next(sweep.settings(np.array([scenario])))) or set(ALONE) & set(sweep.outputs):
        return _MOST_MEMBERS_ALONE
    return _MOST_MEMBERS_PROJECTED if BY_YEAR & set(sweep.outputs) and not book_of(sweep).is_totalled else _MOST_MEMBERS


def why_slow(sweep: Sweep) -> str:
    """If policies share few solves."""
    book, settings = book_of(sweep), next(sweep.settings(sweep.scenarios()[:1]))
    if len(book) < _POLICIES_WORTH_A_NOTE:
        return ""
    alone = [name for name in sweep.outputs if name in ALONE or (name in BY_YEAR and not book.is_totalled)]
    if cause := why_unshared(settings) or (alone and f"{alone[0]} is asked for each of them"):
        return f"the book is slow, because its policies share little: {cause}."
    if (
        settings["strategy"] == "full_dynamic"
        and settings["dividend_yield"]
        and dates_in_cohorts(book).max() > FEW_DATES
    ):
        return "the book is slow, because surrender within the year takes a solve for each issue date."
    varied = {name: int(np.count_nonzero(np.bincount(codes))) for name, (_, codes) in book.terms.items()}
    if len(book.cohorts[0]) > min(0.9 * len(book), _COHORTS_WORTH_A_NOTE) and varied:
        most = max(varied, key=varied.__getitem__)
        if most == "entry_age" and len(book) < _COHORTS_WORTH_A_NOTE:  # Any small book has few policies of one age.
            return ""
        return (
            f"the book is slow for its size, because its {len(book):,} policies have {len(book.cohorts[0]):,} "
            "different sets "
            f"of terms and years in force, and each takes its own solves. {most} alone has {varied[most]:,} values."
        )
    return ""
