"""How long a file's steps are, and whether it starts with today."""

import numpy as np

from glwb_dask.errors import InputError, located
from glwb_dask.readers.paths.options import PathOptions, months_in
from glwb_dask.readers.paths.steps import MONTHS_IN, Steps, steps_in
from glwb_dask.readers.paths.table import PathTable

_USUAL_GAPS_IN_MONTHS = (3, 6, 12)
_ENOUGH_PATHS_TO_AGREE = 10
_SAY_FIRST_STEP = "Set first_step = 0 if that is today, or first_step = 1 if it is one step on."


class Timing:
    def __init__(self, table: PathTable, options: PathOptions) -> None:
        self._table = table
        self._options = options
        labels = table.step_labels
        self._steps = steps_in(labels, table.step_title) if labels and len(labels) > 1 else None
        with located(f"{table.name}, step"):
            self._stated = None if options.step is None else months_in(options.step)
        self.months = self._months_in_a_step()

    @property
    def is_in_the_labels(self) -> bool:
        return bool(self._steps and self._steps.unit)

    def starts_today(self, neutral: float | None = None) -> bool:
        """`neutral` is what a return or a factor is at step 0. A level has none, but is the same on all paths."""
        table, stated = self._table, self._options.first_step
        firsts = table.values[:, 0]
        looks_like_today = _is_today(firsts, neutral)
        is_evident = looks_like_today and len(firsts) >= _ENOUGH_PATHS_TO_AGREE and _differ(table.values[:, 1:2])
        if stated == 1 and is_evident and not self._options.trust:
            raise table.error(
                f"first_step is 1, but all paths start with {firsts[0]:g}, as they do today. "
                "Set first_step = 0. If they are right, set trust = true."
            )
        if stated is not None:
            if stated == 0 and neutral is not None and _differ(firsts):
                table.warn("the paths have different returns at step 0, which first_step = 0 leaves out.")
            return stated == 0
        label = self._first_label()
        if label == 1 and looks_like_today and not is_evident:
            raise table.error(f"the steps start at 1, with a value that could be today's. {_SAY_FIRST_STEP}")
        if label == 1:  # Some programs number their columns from 1, whatever is in them.
            return is_evident
        if not looks_like_today:
            self._doubt_step_zero(neutral, label)
        return True

    def _doubt_step_zero(self, neutral: float | None, label: int | None) -> None:
        table, firsts = self._table, self._table.values[:, 0]
        is_dated = bool(self._steps and self._steps.by_calendar)
        if neutral is None:
            if is_dated and _differ(firsts):
                raise table.error(f"the paths start from different values. {_SAY_FIRST_STEP}")
        elif not (label == 0 and table.is_long and len(firsts) > 1 and not _differ(firsts)):
            table.refuse_where(
                ~_is_neutral(firsts, neutral)[:, None],
                lambda value: (
                    f"the first step was taken for step 0, which is today and holds {neutral:g}, not {value:g}. "
                    "If step 0 is left out, set first_step = 1."
                ),
            )

    def _first_label(self) -> int | None:
        """0 or 1, where the labels count from today."""
        steps = self._steps
        if not steps or steps.by_calendar:
            return None
        position = steps.numbers[0] / steps.gap
        if round(position) not in (0, 1) or abs(position - round(position)) > 0.2:
            assert self._table.step_labels
            raise self._table.error(f"the steps start at {self._table.step_labels[0]}. {_SAY_FIRST_STEP}")
        return round(position)

    def _months_in_a_step(self) -> int:
        steps, stated = self._steps, self._stated
        if steps:
            self._refuse_uneven(steps)
        if steps and steps.unit:
            return self._labelled_months(steps, steps.unit)
        if steps and (np.diff(steps.numbers) != 1).any():
            return self._months_of_bare_numbers(steps)
        if stated is None:
            self._table.warn('it does not say how long a step is, so one month was taken. step = "1M" confirms it.')
        return stated or 1

    def _months_of_bare_numbers(self, steps: Steps) -> int:
        """Like 0, 12, 24 or 0, 0.25, 0.5."""
        if self._stated and self._stated in map(steps.whole_months, ("months", "years", "days")):
            return self._stated
        if (steps.numbers % 1).any():
            return self._labelled_months(steps, "years")
        if steps.gap in _USUAL_GAPS_IN_MONTHS:
            return self._labelled_months(steps, "months")
        said = (
            f'None of these is step = "{self._stated}M"' if self._stated else 'Say how long that is, like step = "5Y"'
        )
        raise self._table.error(f"its steps are {steps.gap:g} apart, in months, years or days. {said}.")

    def _labelled_months(self, steps: Steps, unit: str) -> int:
        months = steps.whole_months(unit)
        if months is None:
            raise self._table.error(
                f"its steps are {steps.gap * MONTHS_IN[unit]:.3g} months apart. A step is a whole number of months."
            )
        if self._stated not in (None, months):
            raise self._table.error(
                f'by their labels its steps are {months} months apart, but step = "{self._stated}M". '
                "Leave out step, or mend the labels."
            )
        return months

    def _refuse_uneven(self, steps: Steps) -> None:
        table = self._table
        if (at := steps.first_uneven()) is not None:
            assert table.step_labels
            before, after = table.step_labels[at : at + 2]
            raise InputError(
                f"{table.name}, {table.place(0, at + 1)}: the steps have a gap or a repeat, from {before} to {after}. "
                "They must rise by the same whole number of months."
            )


def _is_neutral(firsts: np.ndarray, neutral: float) -> np.ndarray:
    return np.asarray(abs(np.nan_to_num(firsts, nan=neutral) - neutral) <= 1e-9)


def _is_today(firsts: np.ndarray, neutral: float | None) -> bool:
    return not _differ(firsts) if neutral is None else bool(_is_neutral(firsts, neutral).all())


def _differ(values: np.ndarray) -> bool:
    return not np.allclose(values, values[:1], rtol=1e-6, atol=0, equal_nan=True)
