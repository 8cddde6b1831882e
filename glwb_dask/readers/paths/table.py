"""Numbers by path and step, with the place of each in its file."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from glwb_dask.arrays import Bools, Floats
from glwb_dask.errors import InputError, located
from glwb_dask.model.projection import MOST_MONTHS, MOST_PATH_MONTHS, MOST_PATHS
from glwb_dask.readers.books.headers import column_headed
from glwb_dask.readers.cells.sheet import Row
from glwb_dask.readers.columns.cells import Cells
from glwb_dask.readers.columns.long_table import LongTable
from glwb_dask.readers.paths.options import PathOptions

WORDS_FOR_A_PATH = r"path|s[cz]en(?:ario)?|trial|sim(?:ulation)?|run"
_WEIGHTS = {"weight", "weights", "scenarioweight", "probability", "prob"}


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
    path_title: str = ""
    heading: str = ""
    """What the file calls the values."""
    is_long: bool = False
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


def filtered_cells(source: LongTable, positions: Collection[int], options: PathOptions) -> Cells:
    with located("filter"):
        filtered = {name: column_headed(source.head, name, "its key") for name in options.filter}
    weights = [] if options.trust else source.head.columns_named(_WEIGHTS)
    cells = Cells(source, {0, *positions, *weights, *filtered.values()}, options.decimal, skips=False)
    cells.apply_filter(options.filter, filtered)
    for column in (column for column in weights if len(set(cells.coded(column).values) - {""}) > 1):
        advice = "To count them alike all the same, set trust = true."
        raise source.head.error(f"the paths have unequal weights, which cannot be used. {advice}", None, column)
    return cells


def refuse_rows(cells: Cells, is_bad: Bools, column: int | None, message: str) -> None:
    if is_bad.any():
        raise cells.head.error(message, Row(int(cells.rows[is_bad.argmax()]), []), column)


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
