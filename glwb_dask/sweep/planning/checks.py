"""What is refused, and what the user is told, before a sweep starts."""

import warnings

from glwb_dask.arrays import Ints
from glwb_dask.errors import Infeasible, InputError, Note, located
from glwb_dask.model.scenario import Scenario
from glwb_dask.model.settings import Settings
from glwb_dask.sweep.defining.stated_terms import refuse_unstated_terms
from glwb_dask.sweep.defining.sweep import Sweep
from glwb_dask.sweep.planning.notes import notes_on, spread_sample
from glwb_dask.sweep.planning.projection_checks import check_projection
from glwb_dask.terminal import say
from glwb_dask.valuation.workload import estimated_seconds

_MOST_TRIED = 20_000
_MOST_READINGS_SAID = 50


def seconds_for(settings: Settings, outputs: tuple[str, ...]) -> float:
    try:
        return estimated_seconds(Scenario.of(settings), outputs)
    except Infeasible:
        return 1e-4


def check_sweep(sweep: Sweep) -> None:
    for reading in sweep.readings()[:_MOST_READINGS_SAID]:
        say(f"Read {reading.line}")
    refuse_unstated_terms(sweep)
    if sweep.projection:
        with located(f"{sweep.name}, [projection]"):
            check_projection(sweep)
    scenarios = sweep.scenarios()
    if not (sweep.book and sweep.book.is_totalled):  # One policy does not speak for its group.
        _refuse_if_nothing_can_run(sweep, spread_sample(scenarios, _MOST_TRIED))
    for note in notes_on(sweep):
        warnings.warn(note, Note, stacklevel=2)


def _refuse_if_nothing_can_run(sweep: Sweep, scenarios: Ints) -> None:
    refusals: list[Infeasible] = []
    for settings in sweep.settings(scenarios):
        try:
            estimated_seconds(Scenario.of(settings), sweep.outputs)
            return
        except Infeasible as refusal:
            refusals = refusals or [refusal]
    tried = "no scenario" if len(scenarios) < _MOST_TRIED else f"none of {_MOST_TRIED:,} scenarios tried"
    raise InputError(f"{sweep.name}: {tried} can run: {refusals[0]}")
