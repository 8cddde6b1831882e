"""What `filter` keeps, for any table."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from glwb_dask.errors import listed


def passes_filter(cell: str, wanted: Any) -> bool:
    """Whatever its letter case. A list lets each of its values pass, and a number any spelling of itself."""
    if isinstance(wanted, list):
        return any(passes_filter(cell, one) for one in wanted)
    if isinstance(wanted, int | float) and not isinstance(wanted, bool):
        with suppress(ValueError):
            return float(cell) == wanted
    return cell.casefold() == str(wanted).strip().casefold()


def no_such_rows(name: str, wanted: Any, present: Iterable[str]) -> str:
    return f"no row has {name} = {wanted!r}. The values are {listed(dict.fromkeys(present))}."
