"""Whether paths look like what they are said to be."""

import math
import re

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.errors import InputError
from glwb_dask.model.projection import MONTHS_A_YEAR
from glwb_dask.readers.paths.table import WORDS_FOR_A_PATH, PathTable

_OVERRIDE = "If they are right, set trust = true."
_MOST_TYPICAL_MOVE = 0.6
"""The median size of a log return, scaled to a year. Equities have 0.1."""
_MOST_GROWTH = 1.2
"""The median log return, in a year."""
_USUAL_GROWTHS = (-0.1, 0.25)
_USUAL_VOLATILITY = 0.45
_HIGHEST_TYPICAL_RATE = 0.4
_LONGEST_YEARS = 110
"""Generators stop at 100."""
_ENOUGH_STEPS = 48
_ENOUGH_PATHS = 20
_NAMES_A_SUMMARY = re.compile(r"\b(totals?|sum|mean|average|avg|median|percentile|quantile)\b", re.IGNORECASE)
_NUMBERED_PATH = re.compile(rf"({WORDS_FOR_A_PATH})[\W_]*\d+", re.IGNORECASE)
_FEWEST_STEPS_TO_TELL = 4
_MOSTLY = 0.75


def yearly_moments(logs: Floats, step: int) -> tuple[float, float]:
    """The mean return and the volatility, from log returns over steps of some months."""
    steps_a_year = MONTHS_A_YEAR / step
    mean = math.log(np.exp(logs.clip(max=20)).mean() + 1e-300)
    return math.expm1(min(mean * steps_a_year, 20)), float(logs.std() * math.sqrt(steps_a_year))


def likely_kind(values: Floats) -> str:
    if not np.nanmin(values) > 0 or np.nanmedian(values[:, :1]) == 0:
        return "return"
    logs = np.nan_to_num(np.log(values[:, 1:] / values[:, :1]))
    return "cumulative" if _roughness(logs) < 1 else "factor"


def check_orientation(table: PathTable, is_transposed: bool) -> None:
    """Read across its paths, a file still gives numbers of the usual size."""
    if table.step_labels and all(_NUMBERED_PATH.fullmatch(label) for label in table.step_labels):
        doubt = f'"{table.step_labels[0]}" names a path, and was read as a step'
    elif _first_path_looks_like_today(table.values):
        doubt = "the first path stands still, while the others start from different values and move"
    else:
        return
    if is_transposed:
        advice = "With a row for each path, leave out transpose."
    else:
        advice = "With a column for each path, set transpose = true."
    raise table.error(f"{doubt}. {advice} {_OVERRIDE}")


def _first_path_looks_like_today(values: Floats) -> bool:
    """Today is the one step at which all paths agree."""
    first_stands_still = np.ptp(values[0]) == 0
    if len(values) < _FEWEST_STEPS_TO_TELL or not first_stands_still:
        return False
    others = values[1:]
    share_that_move = (np.ptp(others, axis=1) > 0).mean()
    others_start_apart = np.ptp(others[:, 0]) > 0
    return bool(share_that_move >= _MOSTLY and others_start_apart)


def check_labels(table: PathTable) -> None:
    """A total or an average beside the paths would count as one more of them."""
    if table.labels is None or table.labels.dtype != object:
        return
    labels = table.labels.tolist()
    unnumbered = [path for path, label in enumerate(labels) if not label.isdecimal()]
    are_mostly_numbered = len(labels) - len(unnumbered) >= _MOSTLY * len(labels)
    for path in unnumbered:
        if are_mostly_numbered or _NAMES_A_SUMMARY.search(labels[path]):
            raise InputError(
                f'{table.name}, {table.place(path, 0)}: "{labels[path]}" looks like a summary of the paths. '
                "Leave it out. If it is a path, set trust = true."
            )


def check_step_zero(table: PathTable, kind: str, is_labelled: bool) -> None:
    """In a table without labels, a first return in that place would be lost."""
    neutral = 1.0 if kind == "factor" else 0.0
    is_other = abs(np.nan_to_num(table.values[:, :1], nan=neutral) - neutral) > 1e-9
    if not is_labelled:
        advice = "If step 0 is left out, add it."
        if (likely := likely_kind(table.values)) not in (kind, kind.removeprefix("log_")):
            advice = f'If these are kind = "{likely}", say so. {advice}'
        said = f'with kind = "{kind}" the first column is step 0, and holds {neutral:g}'
        table.refuse_where(is_other, lambda value: f"{said}, not {value:g}. {advice}")


def check_first_levels(table: PathTable) -> None:
    """Of cumulative factors. Taken for today's, those of step 1 would lose a step and shift all the others."""
    levels = table.values[:, 0]
    if np.allclose(levels, levels[0], rtol=1e-6):
        return
    doubt = f"the paths start from different levels, {levels.min():g} to {levels.max():g}"
    if abs(np.log(levels)).max() < _MOST_TYPICAL_MOVE:
        raise table.error(f"{doubt}. If step 0 is left out, add a column of 1. {_OVERRIDE}")
    table.warn(f"{doubt}. Each was taken as its own path's level today.")


def check_index(table: PathTable, logs: Floats, kind: str, step: int) -> None:
    """`logs` are the log returns over each step, as read."""
    steps_a_year = MONTHS_A_YEAR / step
    growth, volatility = yearly_moments(logs, step)
    as_read = f'As kind = "{kind}" they would earn {growth:.0%} a year, with a volatility of {volatility:.0%}.'
    if kind != "cumulative" and _wanders(logs, steps_a_year):
        raise table.error(f'these look like cumulative factors. {as_read} Set kind = "cumulative". {_OVERRIDE}')
    if kind == "cumulative" and logs.shape[1] > 3 and _roughness(logs.cumsum(axis=1)) > 1.2:
        doubt = (
            f'these look like factors over each step, since they keep returning to 1. {as_read} Set kind = "factor".'
        )
        if logs.size >= _ENOUGH_STEPS:
            raise table.error(f"{doubt} {_OVERRIDE}")
        table.warn(doubt)
    typical_move = np.median(abs(logs)) * math.sqrt(steps_a_year)
    if kind != "cumulative" and (
        typical_move > _MOST_TYPICAL_MOVE or abs(np.median(logs)) * steps_a_year > _MOST_GROWTH
    ):
        raise table.error(
            f'these are no market\'s. {as_read} Check kind and step, or set units = "percent". {_OVERRIDE}'
        )
    has_many = len(logs) >= _ENOUGH_PATHS and logs.size * step >= _ENOUGH_PATHS * _ENOUGH_STEPS
    stands_still = has_many and logs.any() and abs(growth) < 0.002 and volatility < 0.01
    is_unusual = has_many and not _USUAL_GROWTHS[0] < growth < _USUAL_GROWTHS[1]
    if volatility > _USUAL_VOLATILITY or is_unusual or stands_still:
        table.warn(f"{as_read} Check kind, step and units.")


def check_length(table: PathTable, step: int) -> None:
    """A monthly file that is said to be yearly has returns that look like those of a calm fund."""
    steps = table.values.shape[1] - 1
    if step > 1 and (years := steps * step / MONTHS_A_YEAR) > _LONGEST_YEARS:
        raise table.error(
            f'{steps:,} steps of {step} months would last {years:.0f} years. If they are months, set step = "1M". '
            f"{_OVERRIDE}"
        )


def check_rates(table: PathTable) -> None:
    if (typical := float(np.median(table.values))) > _HIGHEST_TYPICAL_RATE:
        raise table.error(f'a typical rate would be {typical:.0%}. For percentages, set units = "percent". {_OVERRIDE}')


def _roughness(levels: Floats) -> float:
    """The mean square of the changes over that of the levels: 2 for independent draws, and near 0 for their sums."""
    return float((np.diff(levels) ** 2).mean() / max((levels**2).mean(), 1e-300)) if levels.shape[1] > 1 else 0.0


def _wanders(logs: Floats, steps_a_year: float) -> bool:
    """As a sum of returns does: smoothly, and further as time goes on."""
    if logs.shape[1] < 4:
        return False
    early, late = ((half**2).mean() for half in np.array_split(logs, 2, axis=1))
    return bool(_roughness(logs) < 0.7 and late > 1.5 * early and late * steps_a_year > 0.05**2)
