"""A book of policies, as columns."""

import datetime
import hashlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from glwb_dask.arrays import Bools, Floats, Ints
from glwb_dask.errors import InputError, listed
from glwb_dask.model.health import Health
from glwb_dask.model.parameter import declared
from glwb_dask.model.settings import Settings, as_text
from glwb_dask.model.source import Reading

OWN_NUMBERS = (
    "premium",
    "account_value",
    "benefit_base",
    "duration",
    "initial_health",
    "joint_health",
    "equity_share",
    "bonus_base",
    "death_base",
    "index_return",
    "attributed_share",
)
"""The settings in which policies that share their solves may differ."""
OF_THE_LIVES = ("entry_age", "max_age", *(parameter.name for parameter in declared(Health)))
SCALES = ("mortality_scale", "disability_scale", "lapse_scale")
"""An axis multiplies the book's own."""
FEW_SHARES = 4
"""So many equity shares have a solve each. More are interpolated between as many."""


class Coded(NamedTuple):
    """A value for each policy, as a position among the distinct ones."""

    values: list[Any]
    codes: Ints

    def where(self, holds: Callable[[Any], Any]) -> Bools:
        return np.array([holds(value) for value in self.values], dtype=bool)[self.codes]

    def take(self, policies: Ints) -> "Coded":
        """With only the values that they have."""
        used, codes = np.unique(self.codes[policies], return_inverse=True)
        return Coded([self.values[code] for code in used.tolist()], codes)


def combined_codes(columns: Iterable[Ints], count: int) -> tuple[Ints, Ints]:
    """For each distinct row of some columns of codes a row that has it, and each row's number among them."""
    keys = np.zeros(count, dtype=np.int64)
    for codes in columns:
        radix = int(codes.max(initial=0)) + 1
        if int(keys.max(initial=0)) >= 2**62 // radix:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * radix + codes
    if (size := int(keys.max(initial=0)) + 1) > 4 * count:
        return np.unique(keys, return_index=True, return_inverse=True)[1:]
    rows = np.full(size, -1)
    rows[keys] = np.arange(count)
    return rows[rows >= 0], ((rows >= 0).cumsum() - 1)[keys]


@dataclass(frozen=True, eq=False)
class Book:
    ids: np.ndarray
    counts: Floats
    numbers: dict[str, np.ndarray]
    terms: dict[str, Coded]
    """Every other setting that the book gives."""
    labels: dict[str, Coded]
    by: tuple[str, ...]
    is_totalled: bool
    refusals: dict[int, str]
    """Why each bad row is left out, by its position."""
    valuation_date: datetime.date | None = None
    reading: Reading = field(default=Reading())
    facts: dict[str, str] = field(default_factory=dict)
    origins: dict[str, str] = field(default_factory=dict)
    """Where each setting comes from, in words."""
    columns: tuple[str, ...] = ()
    """Our names for those that were read."""
    issue_dates: np.ndarray | None = None
    skips_bad_rows: bool = False
    """Then a total may lack policies."""
    unread_bases: tuple[int, ...] = ()
    """The bad rows whose base or count is among what is wrong."""
    accepts_defaults: bool = False
    """Whether what nobody states may be the paper's."""
    left_to_the_base: dict[str, Bools] = field(default_factory=dict)
    """For settings that it gives to some policies only: the others."""
    row_as_read: dict[str, str] = field(default_factory=dict)
    """By header, of the one policy that was asked for."""

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def settings(self) -> list[str]:
        return [*self.numbers, *self.terms]

    def column(self, name: str, base: Settings) -> np.ndarray:
        """A numeric setting of each policy."""
        if name in self.numbers:
            return self.numbers[name]
        values, codes = self.terms.get(name) or ([base[name]], np.zeros(len(self), dtype=np.int8))
        numbers = np.array(values, dtype=float)[codes]
        return np.where(np.isnan(numbers), self.column("premium", base), numbers) if None in values else numbers

    def where(self, name: str, holds: Callable[[Any], Any]) -> Bools:
        """By policy, for a setting that the book gives."""
        return np.asarray(holds(self.numbers[name])) if name in self.numbers else self.terms[name].where(holds)

    def position_of(self, policy: str) -> int:
        """By its id."""
        is_numbered = self.ids.dtype != object
        wanted = int(policy) if is_numbered and policy.isdecimal() else policy
        for position in np.flatnonzero(self.ids == wanted).tolist():
            return int(position)
        near = [own for own in self.ids[: 10**6].tolist() if str(own).lstrip("0") == policy.lstrip("0")]
        hint = f"Did you mean {near[0]!r}?" if near else f"Its ids start with {listed(self.ids[:3].tolist())}."
        raise InputError(f"the book has no policy {policy!r}. {hint}")

    def terms_of(self, policy: int) -> dict[str, Any]:
        return {name: values[codes[policy]] for name, (values, codes) in self.terms.items()}

    def settings_of(self, policy: int) -> dict[str, Any]:
        return self.terms_of(policy) | {name: column[policy].item() for name, column in self.numbers.items()}

    @cached_property
    def is_bad(self) -> np.ndarray:
        bad = np.zeros(len(self), dtype=bool)
        bad[list(self.refusals)] = True
        return bad

    @cached_property
    def known_counts(self) -> Floats:
        """NaN where a row's base cannot be read."""
        if not self.unread_bases:
            return self.counts
        counts = self.counts.copy()
        counts[list(self.unread_bases)] = np.nan
        return counts

    @cached_property
    def cohorts(self) -> tuple[Ints, Ints]:
        """Policies with the same terms and next anniversary: one of each, and each policy's. Bad rows are one."""
        years = [self.numbers["duration"].astype(np.int64)] if "duration" in self.numbers else []
        terms = {name: codes for name, (_, codes) in self.terms.items()}
        if "withdrawal_start_age" in terms and "entry_age" in terms:
            terms["withdrawal_start_age"] = self._start_ages_that_differ()
        columns = [*terms.values(), *years]
        if self.refusals:
            columns = [self.is_bad, *(codes * ~self.is_bad for codes in columns)]
        return combined_codes(columns, len(self))

    def _start_ages_that_differ(self) -> Ints:
        """As codes. All that were reached by the age at entry mean the same: a start at the first anniversary."""
        starts, entries = self.terms["withdrawal_start_age"], self.terms["entry_age"]
        start_ages = np.array([age if isinstance(age, int) else np.inf for age in starts.values])
        entry_ages = np.array(entries.values, dtype=float)
        is_at_once = start_ages[starts.codes] <= entry_ages[entries.codes]
        return np.where(is_at_once, 0, starts.codes.astype(np.int64) + 1)

    @cached_property
    def groups(self) -> tuple[Ints, Ints]:
        """Along the store's dimension: a policy of each position, and each policy's position."""
        if not self.is_totalled:
            return (everyone := np.arange(len(self))), everyone
        return combined_codes([self.labels[name].codes for name in self.by], len(self))

    @cached_property
    def digest(self) -> str:
        summary = hashlib.sha256(repr((self.by, self.is_totalled, sorted(self.refusals))).encode())
        for start in range(0, len(self), 2**20) if self.ids.dtype == object else ():
            summary.update("\0".join(self.ids[start : start + 2**20]).encode())
        for name, column in sorted({**self.numbers, "count": self.counts}.items()):
            summary.update(name.encode() + column.astype("<f8").tobytes())
        for name, (values, codes) in [*sorted(self.terms.items()), *sorted(self.labels.items())]:
            summary.update(repr((name, list(map(as_text, values)))).encode() + codes.astype("<i4").tobytes())
        return summary.hexdigest()[:16]
