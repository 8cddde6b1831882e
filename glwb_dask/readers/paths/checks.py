"""Whether paths look like what they are said to be."""

import math
import re
from collections import Counter

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.errors import InputError
from glwb_dask.model.projection import MONTHS_A_YEAR
from glwb_dask.readers.finding.labels import words
from glwb_dask.readers.finding.summaries import STATISTIC, TOTAL
from glwb_dask.readers.paths.margins import counts, names_a_path, names_a_time
from glwb_dask.readers.paths.steps import form_of, steps_in
from glwb_dask.readers.paths.table import WORDS_FOR_A_PATH, PathTable

OVERRIDE = "If they are right, set trust = true."
_MOST_TYPICAL_MOVE = 0.6
"""The median size of a log return, scaled to a year. Equities have 0.1."""
_MOST_GROWTH = 1.2
"""The median log return, in a year."""
_USUAL_GROWTHS = (-0.1, 0.25)
_USUAL_VOLATILITY = 0.45
_LONGEST_YEARS = 110
"""Generators stop at 100."""
_ENOUGH_STEPS = 48
_ENOUGH_PATHS = 20
_NAMES_A_SUMMARY = re.compile(rf"\b(?!m(?:in|ax) \w)(?:{TOTAL}|{STATISTIC})\b", re.IGNORECASE)
_NUMBERED_PATH = re.compile(rf"({WORDS_FOR_A_PATH})[\W_]*\d+", re.IGNORECASE)
_FEWEST_STEPS_TO_TELL = 4
_MOSTLY = 0.75


def yearly_moments(logs: Floats, step: int) -> tuple[float, float]:
    """The mean return and the volatility, from log returns over steps of some months."""
    steps_a_year = MONTHS_A_YEAR / step
    blocks = np.array_split(logs, 1 + logs.size // 100_000)  # They stay in the processor's cache.
    mean = math.log(sum(np.exp(block.clip(max=20)).sum() for block in blocks) / logs.size + 1e-300)
    variance = sum(np.vdot(block, block) for block in blocks) / logs.size - logs.mean() ** 2
    return math.expm1(min(mean * steps_a_year, 20)), math.sqrt(max(variance, 0) * steps_a_year)


def likely_kind(values: Floats) -> str:
    if not np.nanmin(values) > 0 or np.nanmedian(values[:, :1]) == 0:
        return "return"
    logs = np.nan_to_num(np.log(values[:, 1:] / values[:, :1]))
    return "cumulative" if _roughness(logs) < 1 else "factor"


def check_orientation(table: PathTable, is_transposed: bool) -> None:
    """Read across its paths, a file still gives numbers of the usual size."""
    if table.step_labels and all(_NUMBERED_PATH.fullmatch(label) for label in table.step_labels):
        doubt = f'"{table.step_labels[0]}" names a path, and was read as a step'
    elif _has_times_for_paths(table):
        doubt = f'what was read as the paths\' labels, "{table.path_title or table.labels[0]}", names times'  # type: ignore[index]
    elif _first_step_looks_like_time(table.values):
        doubt = "what was read as the first step rises evenly from path to path, as time does"
    elif _first_path_looks_like_today(table.values):
        doubt = "the first path stands still, while the others start from different values and move"
    else:
        return
    if is_transposed:
        advice = "With a row for each path, leave out transpose."
    else:
        advice = "With a column for each path, set transpose = true."
    raise table.error(f"{doubt}. {advice} {OVERRIDE}")


def _has_times_for_paths(table: PathTable) -> bool:
    """A corner like "Month" may also name the header. Then the paths agree at their first step."""
    if table.labels is None or len(table.labels) < 2:
        return False
    labels = list(map(str, table.labels[:100]))
    if names_a_path(labels[0]) or names_a_path(table.path_title) or not steps_in(labels):
        return False
    is_named = names_a_time(table.path_title) or names_a_time(re.sub(r"\d", " ", labels[0]))
    return form_of(labels[0]) == "date" or (is_named and bool(np.ptp(table.values[:, 0]) > 0))


def _first_step_looks_like_time(values: Floats) -> bool:
    """The labels of steps or of paths, where no header sets them apart."""
    firsts = values[:100, 0]
    is_rising = len(firsts) >= _FEWEST_STEPS_TO_TELL and bool((np.diff(firsts) > 0).all())
    return is_rising and counts([f"{value:.10g}" for value in firsts])


def _first_path_looks_like_today(values: Floats) -> bool:
    """Today is the one step at which all paths agree."""
    first_stands_still = np.ptp(values[0]) == 0
    if len(values) < _FEWEST_STEPS_TO_TELL or not first_stands_still:
        return False
    others = values[1:]
    share_that_move = (np.ptp(others, axis=1) > 0).mean()
    others_start_apart = np.ptp(others[:, 0]) > 0
    return bool(share_that_move >= _MOSTLY and others_start_apart)


def check_summaries(table: PathTable) -> None:
    """A total or an average beside the paths would count as one more of them."""
    labels = [] if table.labels is None or table.labels.dtype != object else table.labels.tolist()
    if labels and (odd := _odd_labels(labels)):
        path, what = odd[0], f'"{labels[odd[0]]}"'
    elif _is_mean_of_the_rest(table.values):
        path, what = len(table.values) - 1, "the last path, which is the mean of the others,"
    else:
        return
    raise InputError(
        f"{table.name}, {table.place(path, 0)}: {what} looks like a summary of the paths. "
        "Leave it out, as with range or filter. If it is a path, set trust = true."
    )


def _odd_labels(labels: list[str]) -> list[int]:
    """Those that name a statistic, or that are unlike the numbered ones."""
    forms = [re.sub(r"\d+", "9", label) for label in labels]
    counted = Counter(forms)
    usual, count = counted.most_common(1)[0]
    count_from_one = usual.replace("9", "1") in labels and 2 * count > len(labels)
    are_numbered = "9" in usual and (count >= _MOSTLY * len(labels) or count_from_one)
    return [
        path
        for path, form in enumerate(forms)
        if (are_numbered and form != usual) or (counted[form] < 3 and _NAMES_A_SUMMARY.search(form))
    ]


def _is_mean_of_the_rest(values: Floats) -> bool:
    rest = values[:-1, -_ENOUGH_STEPS:]
    if len(rest) < _ENOUGH_PATHS / 2 or rest.shape[1] < _FEWEST_STEPS_TO_TELL:
        return False
    return bool(abs(values[-1, -_ENOUGH_STEPS:] - rest.mean(axis=0)).mean() < 0.01 * rest.std(axis=0).mean())


def check_one_step_zero(table: PathTable) -> None:
    """Without a header, a label that all paths share would pass for today."""
    if table.step_labels or len(table.values) < _ENOUGH_PATHS / 2 or table.values.shape[1] < 3:
        return
    first, second, third = np.ptp(table.values[:, :3], axis=0)
    if first == second == 0 < third:
        raise table.error(
            f"all paths agree at their first two steps. If {table.place(0, 0)} is a label, leave its column out with "
            f"range, or give the file a header. {OVERRIDE}"
        )


def check_kind(table: PathTable, kind: str) -> None:
    """Before step 0 is looked for, since a first value of 1 where 0 is due has this cause."""
    firsts = table.values[:, 0]
    if kind in ("return", "log_return") and (firsts == 1).all() and np.nanmin(table.values) > 0:
        likely = likely_kind(table.values)
        raise table.error(f'all paths start with 1, so these look like kind = "{likely}". {OVERRIDE}')
    if kind == "return" and re.search(r"\b(log|ln)(return|\b)", " ".join(words(table.heading))):
        raise table.error(f'{table.heading!r} names logarithms. Set kind = "log_return". {OVERRIDE}')


def check_first_levels(table: PathTable) -> None:
    """Of cumulative factors. Taken for today's, those of step 1 would lose a step and shift all the others."""
    levels = table.values[:, 0]
    if np.allclose(levels, levels[0], rtol=1e-6):
        return
    doubt = f"the paths start from different levels, {levels.min():g} to {levels.max():g}"
    if abs(np.log(levels)).max() < _MOST_TYPICAL_MOVE:
        raise table.error(f"{doubt}. If step 0 is left out, set first_step = 1. {OVERRIDE}")
    table.warn(f"{doubt}. Each was taken as its own path's level today.")


def check_index(table: PathTable, logs: Floats, kind: str, step: int) -> None:
    """`logs` are the log returns over each step, as read."""
    steps_a_year = MONTHS_A_YEAR / step
    growth, volatility = yearly_moments(logs, step)
    as_read = f'As kind = "{kind}" they would earn {growth:.0%} a year, with a volatility of {volatility:.0%}.'
    if kind != "cumulative" and _wanders(logs, steps_a_year):
        raise table.error(f'these look like cumulative factors. {as_read} Set kind = "cumulative". {OVERRIDE}')
    if kind == "cumulative" and logs.shape[1] > 3 and _roughness(logs.cumsum(axis=1)) > 1.2:
        doubt = (
            f'these look like factors over each step, since they keep returning to 1. {as_read} Set kind = "factor".'
        )
        if logs.size >= _ENOUGH_STEPS:
            raise table.error(f"{doubt} {OVERRIDE}")
        table.warn(doubt)
    typical_move = np.median(abs(logs)) * math.sqrt(steps_a_year)
    if kind != "cumulative" and (
        typical_move > _MOST_TYPICAL_MOVE or abs(np.median(logs)) * steps_a_year > _MOST_GROWTH
    ):
        raise table.error(
            f'these are no market\'s. {as_read} Check kind and step, or set units = "percent". {OVERRIDE}'
        )
    if _is_unusual(logs, step, growth, volatility):
        table.warn(f"{as_read} Check kind, step and units.")


def _is_unusual(logs: Floats, step: int, growth: float, volatility: float) -> bool:
    has_many = len(logs) >= _ENOUGH_PATHS and logs.size * step >= _ENOUGH_PATHS * _ENOUGH_STEPS
    stands_still = bool(logs.any()) and abs(growth) < 0.002 and volatility < 0.01
    earns_oddly = not _USUAL_GROWTHS[0] < growth < _USUAL_GROWTHS[1]
    return volatility > _USUAL_VOLATILITY or (has_many and (stands_still or earns_oddly))


def check_factors_from_one(table: PathTable) -> None:
    """Of cumulative factors without step 0."""
    if abs(np.median(np.log(table.values[:, 0]))) > _MOST_TYPICAL_MOVE:
        level = np.median(table.values[:, 0])
        raise table.error(
            f"without step 0, cumulative factors count from 1, but these start near {level:g}. Add step 0."
        )


def check_step_length(table: PathTable, logs: Floats, step: int, is_equity: bool) -> None:
    """Where only `step` says how long one is. Months that are called years hardly earn, and hardly move."""
    growth, volatility = yearly_moments(logs, step)
    if logs.size < _ENOUGH_PATHS * _ENOUGH_PATHS:
        return
    if is_equity and step >= MONTHS_A_YEAR / 2 and abs(growth) < 0.025 and 0.015 < volatility < 0.09:
        advice = 'If the steps are months, set step = "1M".'
    elif step == 1 and growth > 0.4 and volatility > 0.1:
        advice = 'If the steps are years, set step = "1Y".'
    else:
        return
    raise table.error(
        f"in steps of {step} months they would earn {growth:.1%} a year, with a volatility of {volatility:.1%}. "
        f"{advice} {OVERRIDE}"
    )


def check_length(table: PathTable, step: int) -> None:
    """A monthly file that is said to be yearly has returns that look like those of a calm fund."""
    steps = table.values.shape[1] - 1
    if step > 1 and (years := steps * step / MONTHS_A_YEAR) > _LONGEST_YEARS:
        raise table.error(
            f'{steps:,} steps of {step} months would last {years:.0f} years. If they are months, set step = "1M". '
            f"{OVERRIDE}"
        )


def _roughness(levels: Floats) -> float:
    """The mean square of the changes over that of the levels: 2 for independent draws, and near 0 for their sums."""
    return float((np.diff(levels) ** 2).mean() / max((levels**2).mean(), 1e-300)) if levels.shape[1] > 1 else 0.0


def _wanders(logs: Floats, steps_a_year: float) -> bool:
    """As a sum of returns does: smoothly, and further as time goes on."""
    if logs.shape[1] < 4:
        return False
    early, late = ((half**2).mean() for half in np.array_split(logs, 2, axis=1))
    return bool(_roughness(logs) < 0.7 and late > 1.5 * early and late * steps_a_year > 0.05**2)
