"""Header rows to each column's labels."""

from collections.abc import Collection, Iterable, Sequence
from itertools import pairwise

from glwb_dask.readers.cells.sheet import Row, Sheet
from glwb_dask.readers.finding.labels import is_unit_alone

_MOST_GROUP_ROWS = 3


def with_group_rows(rows: list[Row], top: int, key: int) -> int:
    """Where the header starts, with the rows of group labels, like Male and Female, that stand over row `top`."""
    for _ in range(_MOST_GROUP_ROWS):
        above = rows[top - 1] if top else None
        if not above or not any(above.cells[key + 1 :]) or above.filled[0].endswith(":"):
            break
        if rows[top].number - above.number > 1 and above.cell(key):
            break
        top -= 1
    return top


def column_labels(sheet: Sheet, header: list[Row], width: int, keys: Collection[int]) -> list[list[str]]:
    """From the top down. A label over a group of columns goes to each of them."""
    labels: list[list[str]] = [[] for _ in range(width)]
    for row in reversed(header):
        lower = [column[0] if column else "" for column in labels]
        for column, label in enumerate(_spread(sheet, row, lower, keys)):
            if label and label not in labels[column]:
                labels[column].insert(0, label)
    return labels


def _spread(sheet: Sheet, row: Row, lower: list[str], keys: Collection[int]) -> list[str]:
    labels = [row.cell(column) for column in range(len(lower))]
    if merged := [columns for rows, columns in sheet.merged if row.number in rows and len(columns) > 1]:
        return _over_groups(labels, [columns[: max(len(lower) - columns[0], 0)] for columns in merged])
    under = [column for column, label in enumerate(lower) if _heads_values(label) and column not in keys]
    groups = _repeating_groups(lower, under)
    if len(groups) > 1 and _has_one_label_each(labels, groups):  # Then it may stand over any column of its group.
        return _over_groups(labels, groups)
    return _carried_right(labels, set(under), keys)


def _heads_values(label: str) -> bool:
    return bool(label) and not is_unit_alone(label)


def _has_one_label_each(labels: list[str], groups: list[list[int]]) -> bool:
    return all(sum(bool(labels[column]) for column in group) == 1 for group in groups)


def _over_groups(labels: list[str], groups: Iterable[Sequence[int]]) -> list[str]:
    for group in groups:
        label = next((labels[column] for column in group if labels[column]), "")
        for column in group:
            labels[column] = label
    return labels


def _carried_right(labels: list[str], under: set[int], keys: Collection[int]) -> list[str]:
    for left, column in pairwise(range(len(labels))):
        if not labels[column] and column in under and left not in keys:
            labels[column] = labels[left]
    return labels


def _repeating_groups(lower: list[str], columns: list[int]) -> list[list[int]]:
    """A new group starts where a label comes again, as in qx, lx, qx, lx."""
    groups: list[dict[str, int]] = []
    for column in columns:
        if not groups or lower[column] in groups[-1]:
            groups.append({})
        groups[-1][lower[column]] = column
    return [list(group.values()) for group in groups]
