"""What the user should know of a sweep that can run. It is said at the start, and kept in the store."""

from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Ints
from glwb_dask.errors import Infeasible
from glwb_dask.model.book import combined_codes
from glwb_dask.model.period import rates_of
from glwb_dask.model.projection import GivenPaths
from glwb_dask.model.rates import YieldCurve
from glwb_dask.model.scenario import Scenario
from glwb_dask.model.settings import PARAMETERS, unused_note
from glwb_dask.sweep.defining.sweep import Sweep

_MOST_READ_FOR_NOTES, _MOST_NOTES = 300, 10
_NEAR_FIRST_RATE = 0.003


def spread_sample(scenarios: Ints, most: int) -> Ints:
    """All of them, or a fixed random choice."""
    return scenarios if len(scenarios) <= most else np.random.default_rng(0).choice(scenarios, most, replace=False)


def notes_on(sweep: Sweep) -> list[str]:
    unused = [unused_note(name) for name in sorted(unused_settings(sweep) & sweep.given)]
    return [*unused, *notes_on_dates(sweep), *_notes_on_tables(sweep), *_notes_on_first_rate(sweep)]


class RateGap(NamedTuple):
    """Between a curve's rate today, and the path that starts farthest from it."""

    path: object
    maturity: float
    on_path: float
    on_curve: float
    is_par: bool

    @property
    def size(self) -> float:
        return abs(self.on_path - self.on_curve)

    def __str__(self) -> str:
        return (
            f"path {self.path} starts at a {self.maturity:g}-year rate of {self.on_path:.2%}, and today's curve has "
            f"{self.on_curve:.2%}, both {'par yields' if self.is_par else 'continuous'}"
        )


def widest_first_rate_gap(sweep: Sweep) -> RateGap | None:
    """Over the sweep's curves, before any rate_shift. None if it has no path of the rate."""
    paths = sweep.projection and sweep.projection.paths
    if not isinstance(paths, GivenPaths) or paths.rates is None:
        return None
    gaps = []
    maturity = paths.rate_maturity
    for curve in set(map(rates_of, sweep.settings(spread_sample(sweep.scenarios(), _MOST_READ_FOR_NOTES)))):
        on_curve = float(curve.unstressed.quoted_rate(np.zeros(1), maturity, paths.coupons_a_year, 0.0)[0])
        at = abs(paths.rates[:, 0] - on_curve).argmax()
        gaps.append(
            RateGap(paths.labels[at], maturity, float(paths.rates[at, 0]), on_curve, bool(paths.coupons_a_year))
        )
    return max(gaps, key=lambda gap: (gap.size, gap.on_curve))


def _notes_on_first_rate(sweep: Sweep) -> list[str]:
    gap = widest_first_rate_gap(sweep)
    if not gap or gap.size <= _NEAR_FIRST_RATE:
        return []
    return [f"{gap}. The projection starts on the curve, so the gap counts as a move in the first month."]


def notes_on_dates(sweep: Sweep) -> list[str]:
    if not (sweep.book and (day := sweep.book.valuation_date)):
        return []
    notes = (curve.note_on_date(day, "valuation_date") for curve in sweep.tables() if isinstance(curve, YieldCurve))
    return list(filter(None, dict.fromkeys(notes)))[:_MOST_NOTES]


def _notes_on_tables(sweep: Sweep) -> list[str]:
    """One for each table, however many scenarios read it."""
    notes: dict[str, str] = {}
    for settings in sweep.settings(spread_sample(sweep.scenarios(), _MOST_READ_FOR_NOTES)) if sweep.tables() else ():
        try:
            for note in Scenario.of(settings).notes():
                notes.setdefault(note.partition(", ")[0], note)
        except Infeasible:
            continue
    return list(notes.values())[:_MOST_NOTES]


def unused_settings(sweep: Sweep) -> set[str]:
    """Those that change no number in any scenario."""
    deciding = {other for parameter in PARAMETERS.values() for other in parameter.deciding}
    # One scenario for each combination of the few settings that decide it.
    scenarios = np.zeros(1, dtype=np.int64)
    for axis in sweep.axes:
        codes = [column.codes for name, column in axis.columns.items() if name in deciding]
        positions = combined_codes(codes, axis.size)[0] if codes else np.zeros(1, dtype=np.int64)
        scenarios = (scenarios[:, None] * axis.size + positions).ravel()
    return {name for name, p in PARAMETERS.items() if p.used_when and not sweep.uses(name, scenarios).any()}
