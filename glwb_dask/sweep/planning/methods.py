"""Which method values what in a sweep, in words for its run and its store."""

from dataclasses import replace

import numpy as np

from glwb_dask.arrays import Bools
from glwb_dask.errors import Infeasible, listed
from glwb_dask.model.book import Book
from glwb_dask.model.method import AUTO, GRID, PATHS
from glwb_dask.model.scenario import Scenario
from glwb_dask.model.settings import Settings
from glwb_dask.store.location import Location
from glwb_dask.sweep.defining.sweep import Sweep
from glwb_dask.sweep.planning.notes import spread_sample
from glwb_dask.valuation.workload import within_reach

_MOST_TRIED = 50
_MOST_LABELS = 12
_PATHS_BEFORE_AUTO = 1_000_000


def methods_in(sweep: Sweep) -> dict[str, str]:
    """For each method that is used, what it values."""
    if sweep.book:
        return _of_a_book(sweep, sweep.book)
    named = [method for method in sweep.values_of("method") if method != AUTO]
    if len(named) < len(sweep.values_of("method")):
        scenarios = sweep.scenarios()
        left_to_auto = scenarios[sweep.where("method", lambda method: method == AUTO, scenarios)]
        static = left_to_auto[sweep.where("strategy", lambda strategy: strategy == "static", left_to_auto)]
        if any(map(_goes_on_paths, sweep.settings(spread_sample(static, _MOST_TRIED)))):
            return {GRID: "the scenarios that it can", PATHS: "those with no choice that the grid refuses"}
    used = list(dict.fromkeys(GRID if method == AUTO else method for method in sweep.values_of("method")))
    return dict.fromkeys(used, "all scenarios" if len(used) == 1 else "the scenarios that name it")


def _goes_on_paths(settings: Settings) -> bool:
    try:
        return within_reach(Scenario.of(settings)).numerics.method == PATHS
    except Infeasible:
        return False


def _of_a_book(sweep: Sweep, book: Book) -> dict[str, str]:
    ways = sweep.ways_onto_paths()
    on_paths, on_a_grid = np.any(ways, axis=0), ~np.all(ways, axis=0) & ~book.is_bad
    named = book.terms["method"].values if "method" in book.terms else sweep.values_of("method")
    grids = " or ".join(dict.fromkeys(GRID if method == AUTO else method for method in named if method != PATHS))
    in_some = ", in some scenarios" * bool((on_paths & on_a_grid).any())
    found = {PATHS: on_paths, grids: on_a_grid}
    return {method: _which(book, policies) + in_some for method, policies in found.items() if policies.any()}


def _which(book: Book, policies: Bools) -> str:
    """With the first label that tells them from the others, if one does."""
    count = int(policies.sum())
    if count == len(book) - len(book.refusals):
        return f"all {count:,} policies" if count > 1 else "the one policy"
    words = f"{count:,} {'policy' if count == 1 else 'policies'}"
    for name, (values, codes) in book.labels.items():
        own, others = (
            np.bincount(codes[some], minlength=len(values)) > 0 for some in (policies, ~policies & ~book.is_bad)
        )
        if not (own & others).any():
            return f"{words}, with {name} {listed((values[code] for code in np.flatnonzero(own)), _MOST_LABELS)}"
    return words


def in_words(methods: dict[str, str]) -> str:
    return "; ".join(f"{method} values {what}" for method, what in methods.items())


def as_stored(sweep: Sweep, store: Location, *place: str) -> Sweep:
    """A store from before `auto` has the grid and a million paths where nothing was said. It goes on with those.

    `place` is where its attributes have the settings, if not under "base".
    """
    stored_base = store.attributes() or {}
    for key in place or ["base"]:
        stored_base = stored_base.get(key, {})
    earlier = {"method": GRID, "paths": _PATHS_BEFORE_AUTO}
    kept = {
        name: value for name, value in earlier.items() if name not in sweep.origins and stored_base.get(name) == value
    }
    return replace(sweep, base={**sweep.base, **kept}).with_error_parts() if kept else sweep
