"""What is refused, and what the user is told, before a sweep starts."""

import warnings

import numpy as np

from glwb_dask.arrays import Ints
from glwb_dask.errors import Infeasible, InputError, Note
from glwb_dask.model.scenario import Scenario
from glwb_dask.model.settings import Settings, unused_note
from glwb_dask.sweep.defining.sweep import Sweep
from glwb_dask.sweep.planning.storage import unused_settings
from glwb_dask.terminal import say
from glwb_dask.valuation.workload import estimated_seconds

_MOST_TRIED, _MOST_READ_FOR_NOTES, _MOST_NOTES = 20_000, 300, 10
_MOST_READINGS_SAID = 50


def spread_sample(scenarios: Ints, most: int) -> Ints:
    """All of them, or a fixed random choice."""
    return scenarios if len(scenarios) <= most else np.random.default_rng(0).choice(scenarios, most, replace=False)


def seconds_for(settings: Settings, outputs: tuple[str, ...]) -> float:
    try:
        return estimated_seconds(Scenario.of(settings), outputs)
    except Infeasible:
        return 1e-4


def check_sweep(sweep: Sweep) -> None:
    for reading in sweep.readings()[:_MOST_READINGS_SAID]:
        say(f"Read {reading.line}")
    scenarios = sweep.scenarios()
    if not (sweep.book and sweep.book.is_totalled):  # One policy does not speak for its group.
        _refuse_if_nothing_can_run(sweep, spread_sample(scenarios, _MOST_TRIED))
    notes = {name: unused_note(name) for name in sorted(unused_settings(sweep) & sweep.given)}
    for settings in sweep.settings(spread_sample(scenarios, _MOST_READ_FOR_NOTES)) if sweep.tables() else ():
        try:
            # One note for each table, however many scenarios read it.
            for note in Scenario.of(settings).notes():
                notes.setdefault(note.partition(", ")[0], note)
        except Infeasible:
            continue
    for note in list(notes.values())[: _MOST_NOTES + len(sweep.given)]:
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
