"""Which of a book's columns stands for what."""

import re
from collections.abc import Callable

from glwb_dask.errors import InputError, located, unknown
from glwb_dask.model.settings import PARAMETERS
from glwb_dask.readers.books.options import BookOptions
from glwb_dask.readers.cells.sheet import Row
from glwb_dask.readers.finding.labels import is_unit_alone, name_without_remark, normalised_name, stated_unit
from glwb_dask.readers.finding.table import Table

NOT_SETTINGS = ("policy", "count", "issue_date", "birth_date")
SUMMED = ("account_value", "benefit_base", "premium")


def _our_names(options: BookOptions) -> list[str]:
    return [*PARAMETERS, *NOT_SETTINGS, *options.lookup, *options.labels, *(options.by or [])]


def header_score(options: BookOptions) -> Callable[[Row], int]:
    theirs = [
        header for given in options.columns.values() for header in (given if isinstance(given, list) else [given])
    ]
    known = set(map(normalised_name, [*_our_names(options), *theirs]))
    return lambda row: sum(bool({normalised_name(c), name_without_remark(c)} & known) for c in row.cells[:2000] if c)


def _plain(title: str) -> str:
    """Without letter case, or a unit such as (%) at its end."""
    name, remark = re.fullmatch(r"(.*?)\s*([(\[].*|%)?", title.lower(), re.DOTALL).groups()  # type: ignore[union-attr]
    return name if remark and is_unit_alone(remark) and stated_unit(remark) else title.lower()


def find_columns(table: Table, options: BookOptions) -> dict[str, list[int]]:
    """The positions for each of our names that the file has."""
    known, found = _our_names(options), {}
    for name, given in options.columns.items():
        with located(f"columns.{name}"):
            if name not in known:
                raise unknown(
                    "name", name, known, "A column is a setting, a date, policy or count, or is looked up or labelled."
                )
            headers = given if isinstance(given, list) else [given]
            if len(headers) != 1 and (name not in SUMMED or not headers):
                raise InputError(f"give one header. Only {', '.join(SUMMED)} can be sums of several.")
            found[name] = [table.only_column(table.columns_matching(header), f"columns.{name}") for header in headers]
            if len(set(found[name])) < len(headers):
                raise InputError("a column is named twice, and would be counted twice.")
    taken = {at for positions in found.values() for at in positions}
    titles = [_plain(table.title(at)) for at in range(table.width)]
    for name in dict.fromkeys(name for name in known if name not in found):
        is_label = name not in PARAMETERS and name not in NOT_SETTINGS
        if own := [at for at, title in enumerate(titles) if title == name.lower() and (is_label or at not in taken)]:
            found[name] = [table.only_column(own, f"columns.{name}")]
        elif is_label:
            found[name] = [table.only_column(table.columns_matching(name), f"columns.{name}")]
    used, nearly = {at for positions in found.values() for at in positions}, {normalised_name(n): n for n in known}
    for at in (at for at in range(table.width) if at not in used):
        if (name := nearly.get(name_without_remark(table.title(at)), "")) and name not in found:
            table.warn(
                f"column {table.column_name(at)} is not used. If it is our {name}, "
                f'write {name} = "{table.title(at)}" under [book.columns].'
            )
    return found
