"""Numbers by path and step, with the place of each in its file."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from glwb_dask.arrays import Bools, Floats
from glwb_dask.errors import InputError, located
from glwb_dask.model.projection import MONTHS_A_YEAR, MOST_MONTHS, MOST_PATH_MONTHS, MOST_PATHS
from glwb_dask.readers.paths.options import PathOptions, months_in

WORDS_FOR_A_PATH = r"path|scen(?:ario)?|trial|sim(?:ulation)?|run"
GAP_TOLERANCE = 0.2
"""The share by which a gap between steps may be off, since labels in years are rounded."""

_STEP_LABEL = re.compile(r"[^\d.,]*(\d+(?:[.,]\d+)?(?:[eE][+-]\d\d)?)[^\d]*")
_DATE = re.compile(r"(\d{4})[-/](\d\d?)(?:[-/]\d\d?)?(?:[ T].*)?")
_FIRST_CALENDAR_YEAR = 1900


@dataclass
class PathTable:
    name: str
    values: Floats
    """[path, step]. NaN where there is no number."""
    labels: np.ndarray | None
    step_labels: Sequence[str] | None
    place: Callable[[int, int], str]
    """Of a path and a step, as "row 3, column 7"."""
    step_title: str = ""
    facts: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def error(self, message: str) -> InputError:
        return InputError(f"{self.name}: {message}")

    def warn(self, message: str) -> None:
        self.warnings.append(f"{self.name}: {message}")

    def refuse_where(self, is_bad: Bools, describe: Callable[[float], str], first_step: int = 0) -> None:
        """`is_bad` starts at `first_step`. The first such cell is named."""
        if is_bad.any():
            path, step = (int(at) for at in np.unravel_index(is_bad.argmax(), is_bad.shape))
            value = float(self.values[path, step + first_step])
            raise InputError(f"{self.name}, {self.place(path, step + first_step)}: {describe(value)}")


def refuse_too_many(name: str, paths: int, steps: int) -> None:
    """`steps` counts those after step 0."""
    for count, most, what in (
        (paths, MOST_PATHS, "paths"),
        (steps, MOST_MONTHS, "months"),
        (paths * steps, MOST_PATH_MONTHS, "months on all paths together"),
    ):
        if count > most:
            raise InputError(f"{name}: {count:,} {what} are past the limit of {most:,}.")


def as_path_labels(texts: Sequence[str]) -> np.ndarray:
    """Whole numbers if all are written plainly as such, or as floats like 1.0."""
    if all(re.fullmatch(r"\d{1,15}\.\d+(e\+\d\d)?", text) and float(text).is_integer() for text in texts):
        texts = [f"{float(text):.0f}" for text in texts]
    are_whole = all(re.fullmatch(r"0|[1-9]\d{0,17}", text) for text in texts)
    return np.array(list(map(int, texts))) if are_whole else np.array(texts, dtype=object)


def step_numbers(labels: Sequence[str]) -> tuple[Floats, bool] | None:
    """The number in each label, and whether they are dates, which count in months. None if some have no number."""
    dates = [_DATE.fullmatch(label) for label in labels]
    if all(dates):
        return np.array([MONTHS_A_YEAR * int(date[1]) + int(date[2]) for date in dates if date], dtype=float), True
    numbers = [_STEP_LABEL.fullmatch(label) for label in labels]
    if all(numbers):
        return np.array([float(number[1].replace(",", ".")) for number in numbers if number]), False
    return None


def timing_of(table: PathTable, options: PathOptions) -> tuple[int, bool]:
    """The months in a step, and whether the first is step 0."""
    with located(f"{table.name}, step"):
        stated = None if options.step is None else months_in(options.step)
    numbered = step_numbers(table.step_labels) if table.step_labels else None
    if numbered is None or len(numbered[0]) < 2:
        return stated or _assumed_month(table), True
    assert table.step_labels
    numbers, are_dates = numbered
    gaps = np.diff(numbers)
    gap = float(np.median(gaps))
    if gap <= 0 or (abs(gaps - gap) > GAP_TOLERANCE * gap).any():
        at = int((abs(gaps - gap) > GAP_TOLERANCE * gap).argmax())
        before, after = table.step_labels[at : at + 2]
        raise InputError(
            f"{table.name}, {table.place(0, at + 1)}: the steps have a gap or a repeat, from {before} to {after}."
        )
    gap = float(gaps.mean())
    starts_today = numbers[0] == 0 or are_dates or numbers[0] >= _FIRST_CALENDAR_YEAR
    if not starts_today and abs(numbers[0] - gap) > GAP_TOLERANCE * gap:
        raise table.error(f"the steps start at {table.step_labels[0]}. They must start at 0, which is today.")
    return _months_in_a_step(table, gap, are_dates, stated), bool(starts_today)


def _months_in_a_step(table: PathTable, gap: float, are_dates: bool, stated: int | None) -> int:
    """Labels may count steps, months or years."""
    assert table.step_labels
    words = f"{table.step_title} {table.step_labels[-1]}".lower()
    counts_years = "year" in words or gap < 0.99
    if gap == 1 and not (are_dates or counts_years or "month" in words):
        return stated or _assumed_month(table)
    months = round(gap * MONTHS_A_YEAR if counts_years and not are_dates else gap)
    if months < 1 or stated not in (None, months):
        said = "" if stated is None else f', but step = "{stated}M"'
        raise table.error(f"its steps are {months} months apart{said}. A step is a whole number of months.")
    return months


def _assumed_month(table: PathTable) -> int:
    table.warn('it does not say how long a step is, so one month was taken. step = "1M" confirms it.')
    return 1
