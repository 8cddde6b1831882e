"""Each life's own table, where mortality improves by year of birth."""

import numpy as np

from glwb_dask.arrays import Ints
from glwb_dask.model.book import Coded, combined_codes
from glwb_dask.model.health import HealthTable
from glwb_dask.model.settings import Settings

_TABLES = ("health_table", "life_table")


def needs_birth_years(terms: dict[str, Coded], base: Settings) -> bool:
    names = [prefix + name for prefix in ("", "joint_") for name in _TABLES]
    tables = [table for name in names for table in (terms[name].values if name in terms else [base[name]])]
    return any(table and table.needs_birth_year for table in tables)


def tables_by_birth_year(terms: dict[str, Coded], base: Settings, first: Ints, second: Ints | None) -> dict[str, Coded]:
    """From each life's year of birth. `second` is 0 for a single life, and None if all are single."""
    everyone = np.zeros(len(first), dtype=np.int64)

    def column(name: str) -> Coded:
        return terms.get(name) or Coded([base[name]], everyone)

    found = {}
    for name in _TABLES:
        own = column(name)
        found[name] = _born(own, first)
        if second is None:
            continue
        # A second life without a table of its own has the first one's, for its own year.
        parts = [own, *(column(f"joint_{other}") for other in _TABLES)]
        rows, codes = combined_codes([part.codes for part in parts], len(first))
        tables = []
        for row in rows.tolist():
            of_first, *of_second = (part.values[part.codes[row]] for part in parts)
            tables.append(of_second[_TABLES.index(name)] if any(of_second) else of_first)
        found[f"joint_{name}"] = _born(Coded(tables, codes), second)
    return {name: coded for name, coded in found.items() if coded.values != [base[name]] or name in terms}


def _born(tables: Coded, years: Ints) -> Coded:
    rows, codes = combined_codes([tables.codes, years], len(years))
    known: dict[HealthTable | None, int] = {}
    renumbered = []
    for row in rows.tolist():
        table = tables.values[tables.codes[row]]
        own = table.for_birth_year(int(years[row])) if table and years[row] else None
        renumbered.append(known.setdefault(own, len(known)))
    return Coded(list(known), np.array(renumbered)[codes])
