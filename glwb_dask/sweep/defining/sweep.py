"""A sweep: a base, axes and outputs. Its scenarios are numbered, and never all built."""

import math
import operator
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np

from glwb_dask.arrays import Bools, Ints
from glwb_dask.model.ages import DEFAULT_MAX_AGE, OLDEST_AGE
from glwb_dask.model.book import SCALES, Book, combined_codes
from glwb_dask.model.contract_kinds import FairFee
from glwb_dask.model.method import DECIDING_THE_METHOD, projects_on_paths, takes_paths
from glwb_dask.model.projection import GivenPaths, Projection
from glwb_dask.model.settings import PARAMETERS, Settings, tables_in
from glwb_dask.model.source import FromFile, Reading, SourcedTable
from glwb_dask.sweep.defining.axes import Axis
from glwb_dask.valuation.outputs import ERROR_PARTS, PARTS_OF, Labels


@dataclass(frozen=True)
class Sweep:
    name: str
    title: str
    text: str
    outputs: tuple[str, ...]
    labels: Labels
    base: Settings
    given: frozenset[str]
    """The settings that the user set, in the base or on an axis."""
    axes: tuple[Axis, ...]
    published: dict[str, Any] | None = None
    sobol_settings: tuple[str, ...] = ()
    cases_reading: Reading | None = None
    book: Book | None = None
    """If there is one, it is the last axis."""
    projection: Projection | None = None
    origins: Mapping[str, str] = field(default_factory=dict)
    """Where each setting of the base was typed."""

    @property
    def size(self) -> int:
        return math.prod(axis.size for axis in self.axes)

    @cached_property
    def _places(self) -> dict[str, tuple[Axis, int]]:
        """For each setting that varies: its axis, and that axis's stride."""
        strides = [math.prod(later.size for later in self.axes[at + 1 :]) for at in range(len(self.axes))]
        return {name: (axis, stride) for axis, stride in zip(self.axes, strides, strict=True) for name in axis.columns}

    @property
    def varying(self) -> list[str]:
        return list(self._places)

    def values_of(self, name: str) -> list[Any]:
        return self._places[name][0].columns[name].values if name in self._places else [self.base[name]]

    def codes(self, name: str, scenarios: Ints) -> Ints:
        """Each scenario's position in `values_of(name)`."""
        if name not in self._places:
            return np.zeros(len(scenarios), dtype=np.int64)
        axis, stride = self._places[name]
        return axis.columns[name].codes[scenarios // stride % axis.size]

    def where(self, name: str, holds: Callable[[Any], bool], scenarios: Ints) -> Bools:
        return np.array([holds(value) for value in self.values_of(name)], dtype=bool)[self.codes(name, scenarios)]

    def is_unstated(self, name: str, scenarios: Ints) -> Bools:
        """Whether neither the base nor an axis gives the setting, so that it has its default."""
        if name in self.origins or name not in self._places:
            return np.full(len(scenarios), name not in self.origins)
        axis, stride = self._places[name]
        return axis.left_to_the_base.get(name, np.zeros(axis.size, dtype=bool))[scenarios // stride % axis.size]

    def scenarios(self) -> Ints:
        """All of them, without the cells that pad the one-at-a-time axis."""
        return _without_padding(self.axes)

    def scenarios_of_the_book(self) -> Ints:
        """One for each scenario of the other axes."""
        return _without_padding(self.axes[:-1]) * self.axes[-1].size

    def columns(self, scenarios: Ints) -> dict[str, list[Any]]:
        """The varying settings of some scenarios."""
        by_name = ((name, self.values_of(name), self.codes(name, scenarios).tolist()) for name in self.varying)
        return {name: [values[code] for code in codes] for name, values, codes in by_name}

    def settings(self, scenarios: Ints) -> Iterator[Settings]:
        """For a group of a book, those of one of its policies."""
        columns, book = self.columns(scenarios), self.book
        for at, scenario in enumerate(scenarios):
            own = self.of_policy(book.groups[0][scenario % self.axes[-1].size], scenario) if book else {}
            settings = {**self.base, **{name: column[at] for name, column in columns.items()}, **own}
            yield settings | {"in_book": bool(book)}

    def on_paths(self, scenario: int) -> Bools:
        """By policy of its book, in one scenario: whether it goes to the forward engine."""
        book = self.book
        assert book

        def where(name: str, holds: Callable[[Any], Any]) -> Any:
            if name in book.settings:
                return book.where(name, holds)
            return holds(self.values_of(name)[self.codes(name, np.array([scenario]))[0]])

        if self.projection:
            return ~book.is_bad & projects_on_paths(where, True, self.projection.has_liability)
        return ~book.is_bad & takes_paths(where, in_book=True)

    def ways_onto_paths(self) -> list[Bools]:
        """`on_paths`, for each distinct way that the other axes decide it."""
        scenarios = self.scenarios_of_the_book()
        codes = [self.codes(name, scenarios) for name in self.varying if name in DECIDING_THE_METHOD]
        return [self.on_paths(scenario) for scenario in scenarios[combined_codes(codes, len(scenarios))[0]].tolist()]

    def with_error_parts(self) -> "Sweep":
        """Beside the errors of a book's totals, and of policies on paths."""
        outputs = tuple(name for name in self.outputs if name not in ERROR_PARTS)
        parts = tuple(PARTS_OF[name] for name in outputs if name in PARTS_OF)
        are_needed = parts and self.book and (self.book.is_totalled or np.any(self.ways_onto_paths()))
        return replace(self, outputs=outputs + parts if are_needed else outputs)

    def of_policy(self, policy: int, scenario: int) -> dict[str, Any]:
        """The settings that the book gives it, in one scenario."""
        assert self.book
        return self.book.settings_of(policy) | self.terms_of(policy, scenario)

    def terms_of(self, policy: int, scenario: int) -> dict[str, Any]:
        """The book's, with its scales multiplied by the scenario's."""
        assert self.book
        terms = self.book.terms_of(policy)
        for name in (name for name in SCALES if name in terms and name in self._places):
            terms[name] *= self.values_of(name)[self.codes(name, np.array([scenario]))[0]]
        return terms

    @cached_property
    def fair_fees(self) -> list[FairFee]:
        return [fee for fee in self.values_of("account_fee") if isinstance(fee, FairFee)]

    def tables(self) -> list[SourcedTable]:
        """Every file that some scenario reads."""
        names = [name for name, parameter in PARAMETERS.items() if isinstance(parameter.kind, FromFile)]
        terms = self.book.terms if self.book else {}
        in_book = [value for name in (*names, "account_fee") if name in terms for value in terms[name].values]
        return tables_in([*(value for name in names for value in self.values_of(name)), *self.fair_fees, *in_book])

    def readings(self) -> list[Reading]:
        """What was made of each file."""
        readings = [self.book and self.book.reading, *(table.reading for table in self.tables()), self.cases_reading]
        if self.projection and isinstance(self.projection.paths, GivenPaths):
            readings += self.projection.paths.readings
        return list(dict.fromkeys(reading for reading in readings if isinstance(reading, Reading)))

    def fingerprints(self) -> dict[str, str]:
        """By the line of its reading: the digest of each file's numbers."""
        found = {table.reading.line: table.digest for table in self.tables()}
        if self.book:
            found[self.book.reading.line] = self.book.digest
        if self.projection and isinstance(paths := self.projection.paths, GivenPaths):
            found |= dict(zip((reading.line for reading in paths.readings), paths.digests_by_file, strict=True))
        return found

    def uses_paper_health(self) -> bool:
        """Whether some scenario or policy has neither a health table nor a life table."""
        book = self.book
        scenarios = np.arange(0, self.size, self.axes[-1].size if book else 1)
        in_scenarios, in_policies = (
            np.ones(len(scenarios), dtype=bool),
            ~book.is_bad if book else np.ones(1, dtype=bool),
        )
        for name in ("health_table", "life_table"):
            if book and name in book.terms:
                values, codes = book.terms[name]
                in_policies &= np.array([table is None for table in values])[codes]
            else:
                in_scenarios &= self.where(name, lambda table: table is None, scenarios)
        return bool(in_scenarios.any() and in_policies.any())

    def widest_age_gap(self) -> int:
        """The most years by which a second life may be younger than the first."""

        def ages(name: str, extreme: np.ufunc) -> Any:
            if self.book and name in self.book.terms:
                values, codes = self.book.terms[name]
                return np.array(values, dtype=float)[codes[~self.book.is_bad]]
            return extreme.reduce(np.array(self.values_of(name), dtype=float))

        return int(np.fmax.reduce(np.ravel(ages("entry_age", np.fmax) - ages("joint_age", np.fmin)), initial=0))

    def most_years_left(self) -> int:
        """Of any scenario. For a book, of the longest contract with the youngest policy."""
        scenarios, book = np.arange(0, self.size, self.axes[-1].size if self.book else 1), self.book

        def numbers(name: str, number: Callable[[Any], Any]) -> Any:
            if book and name in book.terms:
                return max(map(number, book.terms[name].values))
            return np.array([int(number(value)) for value in self.values_of(name)])[self.codes(name, scenarios)]

        ends = [
            numbers(name, lambda table: table.end_age if table else OLDEST_AGE)
            for name in ("life_table", "health_table")
        ]
        max_age = numbers("max_age", lambda age: age or 0)
        if book and "max_age" in book.terms and None in book.terms["max_age"].values:
            max_age = max(max_age, DEFAULT_MAX_AGE + self.widest_age_gap())
        by_default = np.minimum(np.minimum(*ends), DEFAULT_MAX_AGE)
        if gap := self.widest_age_gap():
            by_default = DEFAULT_MAX_AGE + gap
        max_age = np.where(max_age, max_age, by_default)
        in_book = [name for name in ("entry_age", "duration") if book and name in book.settings]
        ages = sum(numbers(name, int) for name in ("entry_age", "duration") if name not in in_book)
        if book and in_book:
            ages += int(np.sum([book.column(name, self.base) for name in in_book], axis=0)[~book.is_bad].min())
        return int(np.max(max_age - ages, initial=1))

    def uses(self, name: str, scenarios: Ints) -> Bools:
        """Whether a setting can change a scenario's numbers. In doubt it can."""
        used = np.zeros(len(scenarios), dtype=bool)
        overridden = {changed for fee in self.fair_fees for changed, _ in fee.changes}
        overridden |= set(self.book.settings if self.book else ())
        for way in PARAMETERS[name].ways_used:
            tests = (self.where(other, holds, scenarios) for other, holds in way.items() if other not in overridden)
            used |= reduce(operator.and_, tests, True)
        return used

    def solve_keys(self, scenarios: Ints) -> Ints:
        """Equal for scenarios that must give the same numbers."""
        return combined_codes((self._used_codes(name, scenarios) for name in self.varying), len(scenarios))[1]

    def calibration_keys(self, scenarios: Ints) -> Ints:
        """Equal for scenarios whose fair or fair_at fee is the same calibration."""
        fees, fee_codes = self.values_of("account_fee"), self.codes("account_fee", scenarios)

        def calibrated_codes(name: str) -> Ints:
            codes, known = self._used_codes(name, scenarios), None
            for code, fee in enumerate(fees):
                if isinstance(fee, FairFee) and name in (changes := dict(fee.changes)):
                    known = known or {value: position + 1 for position, value in enumerate(self.values_of(name))}
                    codes[fee_codes == code] = known.setdefault(changes[name], len(known) + 1)
            return codes

        names = {*self.varying, *(name for fee in self.fair_fees for name, _ in fee.changes)} - {"account_fee"}
        return combined_codes(map(calibrated_codes, sorted(names)), len(scenarios))[1]

    def _used_codes(self, name: str, scenarios: Ints) -> Ints:
        return (self.codes(name, scenarios) + 1) * self.uses(name, scenarios)


def _without_padding(axes: tuple[Axis, ...]) -> Ints:
    real = np.ones((), dtype=bool)
    for axis in axes:
        real = real[..., None] & (np.ones(axis.size, dtype=bool) if axis.padding is None else ~axis.padding)
    return np.flatnonzero(real)
