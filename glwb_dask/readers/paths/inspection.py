"""What `glwb inspect` shows of paths."""

import re
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.errors import Note
from glwb_dask.model.projection import MONTHS_A_YEAR, USUAL_RATE_MATURITY, GivenPaths
from glwb_dask.readers.cells.numbers import is_number
from glwb_dask.readers.cells.text import TextFile
from glwb_dask.readers.columns.opening import is_delimited_text
from glwb_dask.readers.finding.maturities import tenor_within
from glwb_dask.readers.options import plain_key, spelt_as_ours
from glwb_dask.readers.paths.checks import likely_kind
from glwb_dask.readers.paths.options import IndexOptions, PathOptions, RateOptions
from glwb_dask.readers.paths.rates import kind_of_rates
from glwb_dask.readers.paths.series import open_paths, read_index, read_rate
from glwb_dask.readers.paths.table import PathTable

_PERCENTILES = (1, 5, 50, 95, 99)
_YEARS_SHOWN = (1, 5, 10, 20, 30)
_HIGHEST_FIRST_RATE = 0.25
_FEWEST_STEPS = 10
_OF_PATHS = re.compile(r"(scen(ario)?|path|trial|sim(ulation)?)[ _]?(id|no|number)?", re.IGNORECASE)
_OF_STEPS = re.compile(r"t|time|month|(time[ _]?)?step|period", re.IGNORECASE)


class Fan(NamedTuple):
    label: str
    values: Floats
    """[path, month]."""
    is_an_index: bool


def index_fan(name: str, growths: Floats) -> Fan:
    return Fan(f"{name} (1 today)", np.hstack([np.ones((len(growths), 1)), growths.cumprod(axis=1)]), True)


def rate_fan(maturity: float, rates: Floats, coupons_a_year: int = 0) -> Fan:
    quoted = "par yield (%)" if coupons_a_year else "zero rate (%, continuous)"
    return Fan(f"{maturity:g}-year {quoted}", 100 * rates, False)


def percentile_facts(fan: Fan) -> dict[str, str]:
    last = fan.values.shape[1] - 1
    facts = {fan.label: f"percentiles {', '.join(map(str, _PERCENTILES))}"}
    for month in sorted({last, *(MONTHS_A_YEAR * years for years in _YEARS_SHOWN if MONTHS_A_YEAR * years < last)}):
        found = np.percentile(fan.values[:, month], _PERCENTILES)
        facts[f"  {fan.label.split(' (')[0]} at month {month}"] = "  ".join(f"{value:7.3f}" for value in found)
    return facts


def looks_like_paths(path: Path, reference: dict[str, Any]) -> bool:
    """By options that only paths have, by a header that names paths and steps, or by long rows of bare numbers."""
    if {plain_key(key) for key in reference} & {"step", "first_step", "step_column", "path_column"}:
        return True
    if not path.is_file() or not is_delimited_text(path):
        return False
    first_lines = next(TextFile(path, None).pieces(), "").split("\n", 2)[:2]
    rows = [re.split(r"[,;\t]", line.strip().rstrip(",")) for line in first_lines]
    titles = [cell.strip(' "') for cell in rows[0]]
    if any(map(_OF_PATHS.fullmatch, titles)) and any(map(_OF_STEPS.fullmatch, titles)):
        return True
    is_bare = all(len(row) > _FEWEST_STEPS and all(is_number(cell.strip()) for cell in row) for row in rows)
    return is_bare and len(rows) > 1 and rows[0][0] == rows[1][0]


def given_fans(paths: GivenPaths) -> list[Fan]:
    fans = [index_fan("Equity", paths.equity)]
    if paths.bonds is not None:
        fans.append(index_fan("Bonds", paths.bonds))
    if paths.rates is not None:
        fans.append(rate_fan(paths.rate_maturity, paths.rates, paths.coupons_a_year))
    if paths.variances is not None:
        fans.append(Fan("Variance ν", paths.variances, False))
    return fans


def _rate_fan(table: PathTable, options: RateOptions) -> Fan:
    """Zero rates and par yields can be shown without their maturity."""
    is_open = not (options.maturity or tenor_within(table.heading)) and kind_of_rates(table, options) != "price"
    series = read_rate(table, options.model_copy(update={"maturity": USUAL_RATE_MATURITY} if is_open else {}))
    assert series.quoting
    fan = rate_fan(series.quoting.maturity, series.by_month, series.quoting.coupons_a_year)
    if not is_open:
        return fan
    table.facts["Values"] = table.facts["Values"].partition(" for ")[0] + " (a sweep must say their maturity)"
    return fan._replace(label=fan.label.partition(" ")[2].capitalize())


def inspect_paths(reference: dict[str, Any], role: str) -> tuple[dict[str, str], Fan]:
    """What the options leave open is guessed here, and said. A sweep must state it."""
    typed = {plain_key(key): value for key, value in reference.items()}
    layout = PathOptions.parse({key: value for key, value in typed.items() if key in PathOptions.model_fields})
    table = open_paths(layout, Path())
    firsts = np.nan_to_num(table.values[:, 0])
    starts_like_a_rate = np.ptp(firsts) == 0 and 0 < firsts[0] < _HIGHEST_FIRST_RATE
    is_said_to_be_a_rate = role == "rate" or bool({"maturity", "compounding"} & set(typed))
    is_said_to_be_a_rate |= spelt_as_ours(typed.get("kind")) in ("zero", "par", "price")
    if is_said_to_be_a_rate or (role == "paths" and "kind" not in typed and starts_like_a_rate):
        fan = _rate_fan(table, RateOptions.parse(typed))
    else:
        guessed = {} if "kind" in typed else {"kind": likely_kind(table.values)}
        fan = index_fan(
            "Index", np.exp(read_index(table, IndexOptions.parse(typed | guessed), role != "bonds").by_month)
        )
        if guessed:
            table.facts["Values"] += f' (a guess: a sweep must say kind = "{guessed["kind"]}")'
    for warning in table.warnings:
        warnings.warn(warning, Note, stacklevel=2)
    return {
        "Read as": f"paths of {'an index' if fan.is_an_index else 'a rate'}",
        **table.facts,
        **percentile_facts(fan),
    }, fan
