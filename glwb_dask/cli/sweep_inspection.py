"""What `glwb inspect` shows of a sweep file: its book and its paths."""

import warnings

import numpy as np

from glwb_dask.errors import InputError, Note
from glwb_dask.model.projection import GivenPaths
from glwb_dask.model.scenario import Scenario
from glwb_dask.readers.inspection import Inspection
from glwb_dask.readers.paths.checks import yearly_moments
from glwb_dask.readers.paths.inspection import Fan, given_fans, index_fan, percentile_facts, rate_fan
from glwb_dask.sweep.defining.sweep import Sweep
from glwb_dask.sweep.planning.notes import notes_on_dates
from glwb_dask.sweep.planning.projection_checks import check_projection


def inspect_sweep(sweep: Sweep, file: str) -> Inspection:
    for note in notes_on_dates(sweep):
        warnings.warn(note, Note, stacklevel=1)
    if not (sweep.book or sweep.projection):
        raise InputError(
            f"{file} has no [book] and no [projection]. For a sweep, use `glwb run --dry-run`. "
            "For a table, say its kind with --as."
        )
    facts: dict[str, str] = {}
    fans: list[Fan] = []
    if book := sweep.book:
        facts = {"Read as": "book", **book.facts, "Cohorts": f"{len(book.cohorts[0]):,}"}
    if projection := sweep.projection:
        check_projection(sweep)
        facts["Paths"] = f"{projection.path_count:,}, of {projection.months:,} months"
        if isinstance(projection.paths, GivenPaths):
            facts |= {f"File {number}": own.line for number, own in enumerate(projection.paths.readings, 1)}
            fans = given_fans(projection.paths)
        else:
            fans = _generated_fans(sweep)
            growth, volatility = yearly_moments(np.diff(np.log(fans[0].values)), 1)
            facts |= {"Mean return": f"{growth:.2%} a year", "Volatility": f"{volatility:.2%} a year"}
        for fan in fans:
            facts |= percentile_facts(fan)
    return Inspection(facts, [], fans)


def _generated_fans(sweep: Sweep) -> list[Fan]:
    """In the first scenario's market."""
    from glwb_dask.solvers.paths.market.paths import market_paths

    assert sweep.projection
    maturity = sweep.projection.rate_maturity
    first_good = int(sweep.book.is_bad[sweep.book.groups[0]].argmin()) if sweep.book else sweep.scenarios()[0]
    paths = market_paths(sweep.projection, Scenario.of(next(sweep.settings(np.array([first_good])))))
    rates = -paths.log_bonds(np.arange(sweep.projection.months + 1), maturity) / maturity
    return [index_fan("Equity", paths.fund.T), rate_fan(maturity, rates.T)]
