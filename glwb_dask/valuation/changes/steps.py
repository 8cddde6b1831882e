"""A piece of two books, valued after each step of the change, and summed to its lines."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from glwb_dask.arrays import Floats, Ints
from glwb_dask.model.period import CURVE_SETTINGS, MOVEMENTS, log_return_on_bonds, rolled_on
from glwb_dask.model.settings import FUND_SETTINGS, RATE_SETTINGS, Settings
from glwb_dask.valuation.books.members import column_of
from glwb_dask.valuation.books.portion import Portion, Valued
from glwb_dask.valuation.changes.opening import OpeningCohort
from glwb_dask.valuation.changes.piece import ChangePiece, Cohort, Side
from glwb_dask.valuation.changes.rolling import BOOKED
from glwb_dask.valuation.changes.tallies import CAME, LARGEST_MOVES, LEFT, MEASURES, STAYED, largest_moves
from glwb_dask.valuation.changes.valuations import Valuations
from glwb_dask.valuation.figures import BENEFIT
from glwb_dask.valuation.outputs import LEFT_OUT, VALUED

_OF_OPENING_ROWS = ("opening", "fees", "claims", "penalties", "time", "equity", "rates", "volatility", "exits")
_OF_CLOSING_ROWS = ("experience", "assumptions", "credit_spread", "new_business")
_PAID = ("fees", "claims", "penalties")


def explain_change(closing_base: Settings, piece: ChangePiece, outputs: Collection[str], threads: int) -> Valued:
    steps = _Steps(closing_base, piece, [name for name in MEASURES if name in outputs], threads)
    return Valued({name: values.reshape(1, piece.size, -1) for name, values in steps.totals().items()}, {})


class _Steps:
    def __init__(self, closing_base: Settings, piece: ChangePiece, measures: list[str], threads: int) -> None:
        self._closing_base = closing_base
        self._piece = piece
        self._measures = measures
        self._threads = threads
        self._valuations = Valuations(measures, threads)
        self._after = {step: np.zeros((len(piece.opening.groups), len(measures))) for step in _OF_OPENING_ROWS}
        self._after |= {step: np.zeros((len(piece.closing.groups), len(measures))) for step in _OF_CLOSING_ROWS}
        """[row, measure]: the value after each step, or for those that are paid, the amount."""
        self._stays = piece.partners >= 0

        closing_counts = np.zeros(len(piece.opening.groups))
        for cohort in piece.closing.cohorts:
            stays = self._stays[cohort.rows]
            closing_counts[piece.partners[cohort.rows[stays]]] = cohort.portion.counts[stays]
        for cohort in piece.opening.cohorts:
            self._ask_of_opening(cohort, closing_counts[cohort.rows])
        for opening, closing in self._pairs():
            self._ask_of_closing(opening, closing)
        self._valuations.solve()

    def totals(self) -> dict[str, Floats]:
        """By group."""
        piece, stays = self._piece, self._stays
        after = {step: self._summed(piece.opening, self._after[step]) for step in _OF_OPENING_ROWS}
        after |= {step: self._summed(piece.closing, self._after[step]) for step in _OF_CLOSING_ROWS}
        lines = {step: after[step] for step in ("opening", *_PAID, "new_business")}
        before = after["opening"] + sum(after[step] for step in _PAID)
        for step in MOVEMENTS[MOVEMENTS.index("time") : MOVEMENTS.index("new_business")]:
            lines[step], before = after[step] - before, after[step]
        lines["closing"] = before + after["new_business"]
        by_movement = np.stack([lines[step] for step in MOVEMENTS], axis=1)

        has_left = np.ones(len(piece.opening.groups))
        has_left[piece.partners[stays]] = 0
        unexplained = self._after["experience"][stays, -1] - self._after["exits"][piece.partners[stays], -1]
        return {name: by_movement[..., at] for at, name in enumerate(self._measures)} | {
            STAYED: self._summed(piece.closing, stays.astype(float)),
            LEFT: self._summed(piece.opening, has_left),
            CAME: self._summed(piece.closing, (~stays).astype(float)),
            VALUED: self._summed(piece.closing, np.ones(len(stays))),
            LEFT_OUT: np.zeros(piece.size),
            LARGEST_MOVES: largest_moves(piece.positions[stays], unexplained, piece.closing.groups[stays], piece.size),
        }

    def _summed(self, side: Side, by_row: Floats) -> Floats:
        sums = np.zeros((self._piece.size + 1, *by_row.shape[1:]))  # The last takes the groups that are not wanted.
        np.add.at(sums, side.groups, by_row)
        return sums[:-1]

    def _ask_of_opening(self, cohort: Cohort, closing_counts: Floats) -> None:
        piece, (terms, portion, rows), after = self._piece, cohort, self._after
        settings, ask = {**piece.opening_base, **terms}, self._valuations.ask
        ask(settings, portion, after["opening"], rows, portion.counts)
        opening = OpeningCohort(settings, portion, piece.end_durations[rows], self._threads)

        lots, flows = opening.rolled(piece.period.as_expected())
        self._book_flows(settings, cohort, dict(zip(BOOKED, (portion.counts[:, None] * flows).T, strict=True)))
        for lot in lots:
            ask(
                lot.settings,
                lot.portion,
                after["time"],
                rows[lot.policies],
                portion.counts[lot.policies] * lot.expected,
            )

        repricing = 0.0
        if piece.period.bond_return is None:
            closing_curve = self._with_closing(CURVE_SETTINGS, settings, terms)
            repricing = log_return_on_bonds(settings, closing_curve, piece.period.years)
        for lot in opening.rolled(piece.period)[0]:
            own_rows, expected = rows[lot.policies], portion.counts[lot.policies] * lot.expected
            on_new_curve = self._with_closing(CURVE_SETTINGS, lot.settings, terms)
            in_new_market = self._with_closing((*RATE_SETTINGS, *FUND_SETTINGS), lot.settings, terms)
            repriced = lot.with_bonds_repriced(repricing)
            ask(lot.settings, lot.portion, after["equity"], own_rows, expected)
            ask(on_new_curve, repriced, after["rates"], own_rows, expected)
            ask(in_new_market, repriced, after["volatility"], own_rows, expected)
            ask(in_new_market, repriced, after["exits"], own_rows, closing_counts[lot.policies] * lot.if_staying)

    def _book_flows(self, settings: Settings, cohort: Cohort, flows: dict[str, Floats]) -> None:
        attributed = flows["fees" if settings["attributed_fees"] == "all" else "rider_fees"]
        shares = column_of(settings, cohort.portion, "attributed_share")
        for at, measure in enumerate(self._measures):
            self._after["claims"][cohort.rows, at] = -flows["claims"]
            self._after["fees"][cohort.rows, at] = shares * attributed if measure == BENEFIT else flows["fees"]
            self._after["penalties"][cohort.rows, at] = 0 if measure == BENEFIT else flows["penalties"]

    def _with_closing(self, names: Collection[str], settings: Settings, terms: dict[str, Any]) -> Settings:
        """What a lookup sets is an assumption, and waits for that step."""
        return {**settings, **{name: self._closing_base[name] for name in names if name not in terms}}

    def _pairs(self) -> Iterator[tuple[Cohort | None, Cohort]]:
        """The closing cohorts, cut by where their policies were at the opening."""
        opening = self._piece.opening
        cohort_of = np.full(len(opening.groups) + 1, -1)  # The last is for new policies.
        for number, cohort in enumerate(opening.cohorts):
            cohort_of[cohort.rows] = number
        for terms, portion, rows in self._piece.closing.cohorts:
            origins = cohort_of[self._piece.partners[rows]]
            for number in np.unique(origins).tolist():
                chosen = np.flatnonzero(origins == number)
                yield (
                    opening.cohorts[number] if number >= 0 else None,
                    Cohort(terms, _some(portion, chosen), rows[chosen]),
                )

    def _ask_of_closing(self, opening: Cohort | None, closing: Cohort) -> None:
        settings = {**self._closing_base, **closing.terms}
        by_step: dict[str, Settings] = {"new_business": settings}
        if opening:
            earlier = rolled_on({**self._piece.opening_base, **opening.terms}, self._piece.period.years)
            earlier = dict(self._with_closing((*RATE_SETTINGS, *FUND_SETTINGS), earlier, opening.terms))
            by_step = {
                "experience": earlier | self._record(earlier, settings, closing.portion),
                "assumptions": settings | {"credit_spread": earlier["credit_spread"]},
                "credit_spread": settings,
            }
        for step, own in by_step.items():
            self._valuations.ask(own, closing.portion, self._after[step], closing.rows, closing.portion.counts)

    def _record(self, earlier: Settings, closing: Settings, portion: Portion) -> dict[str, Any]:
        """A start of withdrawals is a fact once it is past, and until then an assumption."""
        record = {name: closing[name] for name in self._piece.record_settings}
        if self._piece.has_start_dates and "withdrawal_start_age" not in record:
            next_age = closing["entry_age"] + int(column_of(closing, portion, "duration")[0]) + 1
            planned, now = earlier["withdrawal_start_age"], closing["withdrawal_start_age"]
            has_started = isinstance(now, int) and now < next_age
            if has_started or (isinstance(planned, int) and planned < next_age):
                record["withdrawal_start_age"] = now
        return record


def _some(portion: Portion, chosen: Ints) -> Portion:
    numbers = {name: column[chosen] for name, column in portion.numbers.items()}
    return portion._replace(numbers=numbers, counts=portion.counts[chosen])
