"""One policy of a book, traced from its row to its value."""

import os
import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from glwb_dask.errors import InputError, as_typed, listed, unknown
from glwb_dask.model.contract import Contract
from glwb_dask.model.contract_kinds import FairFee
from glwb_dask.model.method import PATHS
from glwb_dask.model.scenario import Scenario
from glwb_dask.model.schedule import schedule_of
from glwb_dask.model.settings import DEFAULTS, PARAMETERS, Settings, as_json, is_used, tables_in
from glwb_dask.model.source import SourcedTable
from glwb_dask.readers.toml import as_toml
from glwb_dask.reporting.workbook import write_workbook
from glwb_dask.sweep.defining.book_axis import BookTable
from glwb_dask.sweep.defining.file import SweepSource, load_sweep
from glwb_dask.sweep.defining.stated_terms import refuse_unstated_terms
from glwb_dask.sweep.defining.sweep import Sweep
from glwb_dask.terminal import printable
from glwb_dask.valuation.evaluate import evaluate
from glwb_dask.valuation.outputs import OUTPUTS, Labels
from glwb_dask.valuation.workload import within_reach
from glwb_dask.writing import check_suffix, replacing

_AMOUNTS = ("premium", "account_value", "benefit_base", "bonus_base", "death_base")
_BY_YEAR = ("cash_flows", "run_off")


@dataclass(frozen=True)
class Explanation:
    """`row` is the policy's cells by header, and `values` its outputs, for all that the row stands for.

    `settings` has each one's value and origin. `terms` and `cash_flows` are by year. `command` gives the values again.
    """

    policy: str
    row: dict[str, str]
    settings: pd.DataFrame
    terms: pd.DataFrame
    cash_flows: pd.DataFrame
    values: dict[str, float]
    command: str
    notes: list[str]

    def __repr__(self) -> str:
        width = max(map(len, [*self.row, *self.values]))
        rows = self.settings.itertuples()
        parts = {
            f"Policy {self.policy}, as read": [f"{name:<{width}}  {cell}" for name, cell in self.row.items()],
            "Values": [
                f"{name:<{width}}  {value:,.{2 if abs(value) >= 100 else 6}f}" for name, value in self.values.items()
            ],
            "Settings, and where each came from": [f"{name:<26}{value:<26}  {origin}" for name, value, origin in rows],
            "Terms by anniversary, per unit of base": self.terms.reset_index()
            .to_string(index=False, float_format="%.4f")
            .splitlines(),
            "Expected cash flows": self.cash_flows.reset_index()
            .to_string(index=False, float_format="{:,.2f}".format)
            .splitlines(),
            "Notes": self.notes,
            "To value it alone": [self.command],
        }
        return "\n\n".join("\n".join(map(printable, [title, *lines])) for title, lines in parts.items() if lines)

    def _save(self, to: Path) -> None:
        summary = [("policy", self.policy), *self.values.items(), ("command", self.command)]
        sheets = {
            "value": pd.DataFrame([*summary, *(("note", note) for note in self.notes)], columns=["name", "value"]),
            "row": pd.DataFrame(self.row.items(), columns=["header", "cell"]),
            "settings": self.settings.reset_index(),
            "terms": self.terms.reset_index(),
            "cash flows": self.cash_flows.reset_index(),
        }
        with replacing(to) as partial:
            write_workbook(sheets, partial)


def explain(
    sweep: SweepSource, policy: str | int, case: str | int | None = None, to: str | os.PathLike[str] | None = None
) -> Explanation:
    """Trace one policy of a sweep's book, by its id: in [base], or in one `case`. `to` names a workbook to write."""
    if to is not None:
        check_suffix(Path(to), (".xlsx",), as_typed("--to", "to"))
    loaded = load_sweep(sweep, book=BookTable(shown_policy=str(policy)))
    if not (book := loaded.book):
        raise InputError(f"{loaded.name} has no [book], so it has no policy to explain.")
    refuse_unstated_terms(loaded)
    position = book.position_of(str(policy))
    if position in book.refusals:
        raise InputError(f"policy {policy} is a bad row: {book.refusals[position]}")
    settings, origins = _settings_with_origins(loaded, position, None if case is None else str(case))
    shown = {name: value for name, value in settings.items() if value is not None and is_used(name, settings)}

    count, notes = float(book.counts[position]), []
    if count != 1:
        notes.append(
            f"The row stands for {count:g} policies, so the amounts in the command are {count or 1:g} times its own."
        )
    scaled = {**settings, **{name: settings[name] * (count or 1) for name in _AMOUNTS if settings[name] is not None}}
    scenario = within_reach(Scenario.of({**scaled, "in_book": True}))
    if (method := scenario.numerics.method) == PATHS:
        scaled |= {"method": PATHS, "paths": scenario.numerics.path_count}
    notes.append(f"It is valued by {method}" + f", on {scenario.numerics.path_count:,} paths" * (method == PATHS) + ".")
    names = [name for name in loaded.outputs if name in OUTPUTS and not OUTPUTS[name].dims] or ["guarantee_value"]
    labels = Labels().over(scenario.contract.years_left)
    outcome = evaluate(scaled, [*names, *_BY_YEAR], labels, scenario=scenario)
    notes += filter(None, [outcome.reason, *scenario.notes()])
    by_year = [
        pd.DataFrame(outcome.values[name], columns=[*labels.of(name).values()][1])
        for name in _BY_YEAR
        if name in outcome.values
    ]
    explanation = Explanation(
        policy=str(policy),
        row=book.row_as_read,
        settings=pd.DataFrame(
            [(name, _in_words(value), origins[name]) for name, value in shown.items()],
            columns=["setting", "value", "origin"],
        ).set_index("setting"),
        terms=_terms_by_year(scenario.contract),
        cash_flows=pd.concat(by_year or [pd.DataFrame()], axis=1).rename_axis("year"),
        values={name: float(outcome.values.get(name, np.nan)) for name in names},
        command=_command(scaled, names, notes),
        notes=notes,
    )
    if to is not None:
        explanation._save(Path(to))
    return explanation


def _settings_with_origins(sweep: Sweep, position: int, case: str | None) -> tuple[Settings, dict[str, str]]:
    book, axes = sweep.book, sweep.axes[:-1]
    assert book
    if others := [axis.dims[0] for axis in axes if axis.dims != ("case",) and axis.padding is None]:
        raise InputError(f"{sweep.name} varies {listed(others)}. To explain a policy, give it one value in [base].")
    settings, origins = dict(sweep.base), dict.fromkeys(PARAMETERS, "default") | dict(sweep.origins)
    own = book.settings_of(position)
    for name, value in own.items():
        origin = book.origins.get(name, "the year of birth")
        if origin.startswith("lookup."):
            values, codes = book.labels[origin.removeprefix("lookup.")]
            origin = f"{origin}.{values[codes[position]]}"
        is_left_as_it_was = origin.startswith("lookup.") and value == settings[name]
        origins[name] = origins[name] if is_left_as_it_was else f"the book: {origin}"
    if case is None:
        return settings | own, origins

    cases = [str(label) for axis in axes if "case" in axis.dims for label in axis.coords["case"].values]
    if case not in cases:
        raise unknown("case", case, cases, "" if cases else f"{sweep.name} has no [cases].")
    scenario = cases.index(case) * sweep.axes[-1].size
    in_case = settings | {name: values[0] for name, values in sweep.columns(np.array([scenario])).items()}
    in_case |= sweep.of_policy(position, scenario)
    for name, value in (settings | own).items():
        if in_case[name] != value:
            origins[name] = f"case {case}" + (f", times {origins[name]}" if name in own else "")
    return in_case, origins


def _in_words(value: Any) -> str:
    if isinstance(value, SourcedTable):
        return f"{value.file}, fingerprint {value.digest}"
    described = as_json(value)
    return (
        f"{value:.12g}" if isinstance(value, float) else described if isinstance(described, str) else as_toml(described)
    )


def _typed(value: Any) -> Any:
    """As a sweep file would have it."""
    if isinstance(value, SourcedTable):
        reference = value.reference or {"file": value.file}
        return reference["file"] if len(reference) == 1 else reference
    if isinstance(value, FairFee) and value.changes:
        return {"fair_at": {name: _typed(changed) for name, changed in value.changes}}
    return "none" if value is None else as_json(value)


def _command(settings: Settings, outputs: list[str], notes: list[str]) -> str:
    given: Mapping[str, Any] = {
        name: value for name, value in settings.items() if value != DEFAULTS[name] and is_used(name, settings)
    }
    if in_memory := [table.file for table in tables_in(given.values()) if table.reference is None]:
        notes.append(f"The command cannot name {listed(in_memory)}, which is in memory. Save it, and name its file.")
    words = ["glwb", "price"]
    for name, value in given.items():
        typed = _typed(value)
        words += ["--set", f"{name}={typed if isinstance(typed, str) else as_toml(typed)}"]
    return shlex.join([*words, *(word for name in outputs for word in ("--output", name))])


def _terms_by_year(contract: Contract) -> pd.DataFrame:
    """With shares of start ages, their mean. With an optimal start, those of a policy that waits."""
    years, terms = np.arange(contract.next_anniversary, contract.horizon), np.zeros(1)
    for share, own in contract.by_start_age():
        schedule = schedule_of(own)
        bonus = schedule.bonus[0] * (own.may_defer | ~schedule.has_started[0])
        rates = [schedule.withdrawal[0], schedule.depleted_withdrawal[0], schedule.ltc[0], bonus]
        terms = terms + share * np.array([*rates, schedule.penalty, schedule.lapse])[:, years].T
    names = ["withdrawal", "once_depleted", "ltc", "bonus", "penalty", "lapse_rate"]
    index = [years - int(contract.duration), years, contract.entry_age + years]
    return pd.DataFrame(terms, pd.MultiIndex.from_arrays(index, names=["year", "anniversary", "age"]), names)
