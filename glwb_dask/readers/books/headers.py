"""Which of a book's columns stands for what."""

import re
from collections.abc import Callable

from glwb_dask.errors import InputError, located, unknown
from glwb_dask.model.settings import PARAMETERS
from glwb_dask.readers.books.options import BookOptions
from glwb_dask.readers.books.units import AMOUNTS, is_unit
from glwb_dask.readers.cells.dates import is_date
from glwb_dask.readers.cells.numbers import is_number
from glwb_dask.readers.cells.sheet import Row
from glwb_dask.readers.finding.labels import name_without_remark, normalised_name, words
from glwb_dask.readers.finding.table import Table

DATES = ("issue_date", "birth_date", "joint_birth_date", "first_withdrawal_date")
NOT_SETTINGS = ("policy", "count", "equity_value", "attained_age", *DATES)
AGE_TODAY = r"att(ained)? ?age|age ?att|cur(r|rent)? ?age|age ?(cur|now|today|at val|val)|erreichtes"
Positions = dict[str, list[int]]
"""For each of our names that the file has. Several are summed."""


def _our_names(options: BookOptions) -> list[str]:
    return [*PARAMETERS, *NOT_SETTINGS, *options.lookup, *options.labels, *(options.by or [])]


def _as_list(given: int | str | list[int | str]) -> list[int | str]:
    return given if isinstance(given, list) else [given]


def header_score(options: BookOptions) -> Callable[[Row], int]:
    """How many of a row's cells are headers that we know of."""
    theirs = [header for given in options.columns.values() for header in _as_list(given) if isinstance(header, str)]
    known = set(map(normalised_name, [*_our_names(options), *theirs, *options.filter]))
    return lambda row: sum(bool({normalised_name(c), name_without_remark(c)} & known) for c in row.cells[:2000] if c)


def _without_unit(title: str) -> str:
    """Without a unit such as (%) at its end. Any other remark may make it another quantity."""
    name, remark = re.fullmatch(r"(.*?)\s*([(\[].*|%)?", title, re.DOTALL).groups()  # type: ignore[union-attr]
    return name if remark and is_unit(remark) else title


def column_headed(table: Table, header: int | str, option: str) -> int:
    found = table.columns_matching(header)
    wanted = normalised_name(header)
    near = [at for at in found if name_without_remark(table.title(at)) == wanted]
    qualified = [at for at in near if normalised_name(_without_unit(table.title(at))) != wanted]
    qualified = [at for at in qualified if normalised_name(table.title(at)) != wanted]
    if qualified and qualified == found:
        title = table.title(found[0])
        raise table.error(f'no column is headed {header!r}. If {title!r} is meant, write {option} = "{title}".')
    return table.only_column([at for at in found if at not in qualified], option)


def find_columns(table: Table, options: BookOptions) -> Positions:
    known = _our_names(options)
    found = {}
    for name, given in options.columns.items():
        with located(f"columns.{name}"):
            found[name] = _named_columns(table, name, _as_list(given), known)

    taken = {at for positions in found.values() for at in positions}
    titles = [_without_unit(table.title(at)).lower() for at in range(table.width)]
    for name in dict.fromkeys(name for name in known if name not in found):
        is_label = name not in PARAMETERS and name not in NOT_SETTINGS
        if own := [at for at, title in enumerate(titles) if title == name.lower() and (is_label or at not in taken)]:
            found[name] = [table.only_column(own, f"columns.{name}")]
        elif is_label:
            found[name] = [column_headed(table, name, f"columns.{name}")]

    _settle_ages(table, found, options)
    _warn_of_near_names(table, found, known)
    _check_header_is_no_policy(table, found, options)
    return found


def _settle_ages(table: Table, found: Positions, options: BookOptions) -> None:
    """An export often has both ages. The age today must never pass for the age at issue."""
    is_wanted = "attained_age" in {*options.columns, *options.labels, *options.lookup, *(options.by or [])}
    if found.keys() & {"entry_age", "birth_date"} and not is_wanted:
        found.pop("attained_age", None)
    if "entry_age" in found and found.keys() & {"duration", "issue_date"}:
        title = table.title(found["entry_age"][0])
        if re.search(AGE_TODAY, " ".join(words(title))):
            raise table.error(f'{title!r} is the age today, and not at issue. Write attained_age = "{title}" instead.')


def unused_columns(table: Table, found: Positions) -> list[int]:
    used = {at for positions in found.values() for at in positions}
    return [at for at in range(table.width) if at not in used]


def _named_columns(table: Table, name: str, headers: list[int | str], known: list[str]) -> list[int]:
    if name not in known:
        hint = "A column is a setting, a date, policy or count, or is looked up or labelled."
        raise unknown("name", name, known, hint)
    if len(headers) != 1 and (name not in AMOUNTS or not headers):
        raise InputError(f"give one header. Only {', '.join(AMOUNTS)} can be sums of several.")
    positions = [column_headed(table, header, f"columns.{name}") for header in headers]
    if len(set(positions)) < len(headers):
        raise InputError("a column is named twice, and would be counted twice.")
    return positions


def _warn_of_near_names(table: Table, found: Positions, known: list[str]) -> None:
    nearly = {normalised_name(name): name for name in known}
    for at in unused_columns(table, found):
        name = nearly.get(name_without_remark(table.title(at)))
        if name and name not in found and not (name == "attained_age" and found.keys() & {"entry_age", "birth_date"}):
            table.warn(
                f"column {table.column_name(at)} is not used. If it is our {name}, "
                f'write {name} = "{table.title(at)}" under [book.columns].'
            )


def _check_header_is_no_policy(table: Table, found: Positions, options: BookOptions) -> None:
    """Columns that are named by position would hide that a file has no header."""
    figures = [at for name in (*AMOUNTS, "issue_date", "duration", "entry_age") for at in found.get(name, [])]
    if not figures or not table.header_rows or options.header_rows is not None:
        return

    def looks_like_a_policy(row: Row) -> bool:
        return all(is_number(row.cell(at).strip("$€£ ")) or is_date(row.cell(at)) for at in figures)

    header = table.header_rows[0]
    is_by_title = any(isinstance(one, str) for given in options.columns.values() for one in _as_list(given))
    if looks_like_a_policy(header) and not is_by_title:
        raise table.error("this looks like a policy, and not a header. Say header_rows = 0, or 1 if it is one.", header)
    for row in table.sheet.rows:
        if row.number < header.number and looks_like_a_policy(row):
            table.warn(f"row {row.number}, above the header, looks like a policy or a total, and was left out.")
            break
