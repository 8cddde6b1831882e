"""Lots that have one program, as the arrays that kernels take. Their policies are numbered through the lots in turn."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Floats, Ints, positions_by_code
from glwb_dask.solvers.forward.carrying import Carried
from glwb_dask.solvers.forward.layout import Singles
from glwb_dask.solvers.forward.lives import Lifetimes, Lives, find_hazards
from glwb_dask.solvers.forward.lots import Prepared, Start
from glwb_dask.solvers.forward.machine_code import Compiled


class Opening(NamedTuple):
    states: Singles
    """[variant, policy, field]."""
    sums: Floats
    """[variant, policy, sum]: today's."""


class Gathered:
    def __init__(self, parts: Sequence[Prepared]) -> None:
        self._parts = parts
        self.program = parts[0].program
        self.compiled = Compiled(self.program)
        self.draws_health = parts[0].draws_health
        self.lives, self.life_codes = self._distinct_lives()
        self.lifetimes = self._lifetimes()
        self.steps = self.lifetimes.last_dates + 1 - self.lifetimes.next_dates
        self.years = -(-self.steps // self.program.dates_a_year)
        """These two are by policy: its dates and its anniversaries to come."""

    def opening(self, starts: Sequence[Start]) -> Opening:
        ends = np.cumsum([len(part.lot.states) for part in self._parts])
        positions = np.split(np.arange(ends[-1]), ends[:-1])
        found = [
            [part.today(start.take(own), self.lifetimes.claiming[own, 0]) for start in starts]
            for part, own in zip(self._parts, positions, strict=True)
        ]
        states, sums = (np.concatenate([[own[at] for own in of_part] for of_part in found], axis=1) for at in range(2))
        return Opening(states.astype(np.float32), sums)

    def carried(self, history_rows: Ints) -> Carried:
        by_part = [part.schedules for part in self._parts]
        years = max(own.shape[1] for _, own in by_part)
        firsts = np.cumsum([0, *(len(own) for _, own in by_part)])
        schedules = np.zeros((firsts[-1], years, by_part[0][1].shape[2]), dtype=np.float32)
        for first, (_, own) in zip(firsts, by_part, strict=False):
            schedules[first : first + len(own), : own.shape[1]] = own
        fields = self.program.fields
        return Carried(
            next_dates=self.lifetimes.next_dates,
            last_dates=self.lifetimes.last_dates,
            own=np.concatenate([part.own_inputs() for part in self._parts]),
            schedule_rows=np.concatenate([first + rows for first, (rows, _) in zip(firsts, by_part, strict=False)]),
            schedules=schedules,
            hazards=self.lifetimes.hazards,
            history_rows=history_rows,
            first_weights=self.lifetimes.first_weights,
            weight_fields=np.flatnonzero(np.isin(fields, ["weight", "share_in_force"])),
            dates_a_year=self.program.dates_a_year,
        )

    def column(self, name: str) -> np.ndarray:
        return np.concatenate([getattr(part.lot, name) for part in self._parts])

    def _distinct_lives(self) -> tuple[list[Lives], Ints]:
        numbers: dict[object, int] = {}
        lives: list[Lives] = []
        codes = []
        for healths, own_codes in (part.lot.healths for part in self._parts):
            keys = [(*health.tables, health.mortality_scale, health.disability_scale) for health in healths]
            for key, health in zip(keys, healths, strict=True):
                if numbers.setdefault(key, len(lives)) == len(lives):
                    lives.append(Lives.of(health))
            codes.append(np.array([numbers[key] for key in keys])[own_codes])
        return lives, np.concatenate(codes)

    def _lifetimes(self) -> Lifetimes:
        frequency, durations = self.program.dates_a_year, self.column("durations")
        joint_ages = [
            np.array([health.joint_age for health in healths], dtype=float)[codes]
            for healths, codes in (part.lot.healths for part in self._parts)
        ]
        entry_ages = np.stack([self.column("entry_ages"), np.concatenate(joint_ages)], axis=1)
        next_dates = np.concatenate([part.lot.next_dates for part in self._parts])
        last_dates = self.column("horizons") * frequency
        steps = int((last_dates - next_dates).max()) + 1
        states = max(lives.states for lives in self.lives)
        found = Lifetimes(
            ages=np.nan_to_num(entry_ages + durations[:, None] // 1).astype(np.int64),
            states=self.column("states").astype(np.int64),
            durations=durations,
            next_dates=next_dates,
            last_dates=last_dates,
            hazards=np.zeros((len(durations), steps), dtype=np.float32),
            first_weights=np.zeros((len(durations), states * self.draws_health), dtype=np.float32),
            claiming=np.zeros((len(durations), -(-steps // frequency) + 1), dtype=np.float32),
        )
        for code, policies in positions_by_code(self.life_codes):
            lives = self.lives[code]
            rows = np.zeros((3, max(len(lives.first_claims), len(lives.second_claims))))
            find_hazards(lives, policies, found, frequency, self.draws_health, rows)
        return found
