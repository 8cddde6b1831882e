"""Policies that have one program and one market, carried along its paths.

Policies with the same time to their next date form a stream. Its paths are made once, a chunk at a time, and all of
them are carried along each chunk. Each stream has a scrambling of its own, so that errors cancel in a total.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Floats, Ints, positions_by_code
from glwb_dask.model.book import combined_codes
from glwb_dask.model.events.terms import OTHER_BASES
from glwb_dask.solvers.forward import layout
from glwb_dask.solvers.forward.carrying import Carried, Choices, Region, carry
from glwb_dask.solvers.forward.draws import Draws, draws_of, key_of, net_of
from glwb_dask.solvers.forward.histories import Chain, Spells, draw_histories
from glwb_dask.solvers.forward.layout import CHUNK, Singles
from glwb_dask.solvers.forward.lives import Lifetimes, Lives, find_hazards
from glwb_dask.solvers.forward.lots import TICKS_A_YEAR, Prepared, Start
from glwb_dask.solvers.forward.machine_code import Compiled
from glwb_dask.solvers.forward.market import Market, Periods, periods_of
from glwb_dask.solvers.forward.market_paths import Scratch, make_paths
from glwb_dask.solvers.forward.program import LEAVES_FROM, LEAVES_UP_TO

_TICKS_A_MONTH = TICKS_A_YEAR // 12
_MOST_BYTES_OF_HISTORIES = 2**26
_FOR_THE_MARKET, _FOR_HEALTH = range(2)


class _History(NamedTuple):
    name: tuple[int, ...]
    """Both ages, and the state. A table or a stress is no part of it, so that they have the same draws."""
    chain: Chain


class _Stream(NamedTuple):
    name: tuple[int, int]
    gap: int
    """Its position among the batch's times to the next date."""
    policies: Ints
    steps: int


class _Turn(NamedTuple):
    """The policies whose histories are in memory together."""

    histories: list[_History]
    streams: list[_Stream]


class Opening(NamedTuple):
    states: Singles
    """[variant, policy, field]."""
    sums: Floats
    """[variant, policy, sum]: today's."""


class Batch:
    def __init__(self, parts: Sequence[Prepared], seed: int, region: Region | None) -> None:
        self._parts = parts
        self._seed = seed
        self.program = parts[0].program
        self.draws_health = parts[0].draws_health
        self._compiled = Compiled(self.program)
        self._choices = None if region is None else self._choices_in(region)
        self._lives, self._life_codes = self._distinct_lives()
        self.lifetimes = self._lifetimes()
        self._steps = self.lifetimes.last_dates + 1 - self.lifetimes.next_dates
        self.years = -(-int(self._steps.max()) // self.program.dates_a_year) + 1
        """From today, which is year 0."""
        histories, history_codes = self._distinct_histories()
        history_bytes = 4 * layout.MOST_REPLICATES * self.years * layout.HISTORY_CHANNELS * CHUNK
        at_once = max(_MOST_BYTES_OF_HISTORIES // history_bytes, 1)
        self._ticks, self._gap_codes = np.unique(self._column("first_ticks"), return_inverse=True)
        self._turns = [
            _Turn(
                histories[turn * at_once : (turn + 1) * at_once], list(self._streams(own[history_codes[own].argsort()]))
            )
            for turn, own in positions_by_code(history_codes // at_once)
        ]
        self._carried = self._gathered(history_codes % at_once)

    def opening(self, starts: Sequence[Start]) -> Opening:
        ends = np.cumsum([len(part.lot.states) for part in self._parts])
        positions = np.split(np.arange(ends[-1]), ends[:-1])
        found = [
            [part.today(start.take(own), self.lifetimes.claiming[own, 0]) for start in starts]
            for part, own in zip(self._parts, positions, strict=True)
        ]
        states, sums = (np.concatenate([[own[at] for own in of_part] for of_part in found], axis=1) for at in range(2))
        return Opening(states.astype(np.float32), sums)

    def periods(self, market: Market) -> Periods:
        return periods_of(market, self._ticks / TICKS_A_YEAR, int(self._steps.max()))

    def run(self, periods: Periods, states: Singles, replicates: Ints, paths: int, years: int) -> Floats:
        """[variant, policy, replicate, year, sum]: the means over the `paths` of each replicate.

        By year, the replicates are added up.
        """
        sums = np.zeros((*states.shape[:2], len(replicates) if years == 1 else 1, years, len(self.program.sums)))
        market = layout.aligned(len(replicates), periods.numbers.shape[1], layout.MARKET_CHANNELS)
        histories = layout.aligned(
            len(self._turns[0].histories) or 1, len(replicates), self.years, layout.HISTORY_CHANNELS
        )
        state, scratch = layout.aligned(states.shape[2]), Scratch.for_(periods)
        for chunk, first in enumerate(range(0, paths, CHUNK)):
            draws, lanes = draws_of(chunk, periods.substeps > 0), min(paths - first, CHUNK)
            for turn in self._turns:
                self._draw_histories(turn, draws, net_of(chunk), replicates, histories)
                for name, gap, policies, steps in turn.streams:
                    key = key_of(self._seed, _FOR_THE_MARKET, net_of(chunk), *name)
                    make_paths(periods, gap, draws, key, replicates, steps, market, scratch)
                    carry(
                        self._compiled,
                        policies,
                        self._carried,
                        states,
                        market,
                        histories,
                        self._choices,
                        lanes,
                        state,
                        sums,
                    )
        sums /= paths
        return sums

    def _draw_histories(self, turn: _Turn, draws: Draws, net: int, replicates: Ints, histories: Singles) -> None:
        for (name, chain), found in zip(turn.histories, histories, strict=False):
            key = key_of(self._seed, _FOR_HEALTH, net, *name)
            draw_histories(chain, draws, key, replicates, found, Spells.for_(len(chain.claims)))

    def _column(self, name: str) -> np.ndarray:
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
        frequency, durations = self.program.dates_a_year, self._column("durations")
        joint_ages = [
            np.array([health.joint_age for health in healths], dtype=float)[codes]
            for healths, codes in (part.lot.healths for part in self._parts)
        ]
        entry_ages = np.stack([self._column("entry_ages"), np.concatenate(joint_ages)], axis=1)
        next_dates = np.concatenate([part.lot.next_dates for part in self._parts])
        last_dates = self._column("horizons") * frequency
        steps = int((last_dates - next_dates).max()) + 1
        states = max(lives.states for lives in self._lives)
        found = Lifetimes(
            ages=np.nan_to_num(entry_ages + durations[:, None] // 1).astype(np.int64),
            states=self._column("states").astype(np.int64),
            durations=durations,
            next_dates=next_dates,
            last_dates=last_dates,
            hazards=np.zeros((len(durations), steps), dtype=np.float32),
            first_weights=np.zeros((len(durations), states * self.draws_health), dtype=np.float32),
            claiming=np.zeros((len(durations), -(-steps // frequency) + 1), dtype=np.float32),
        )
        for code, policies in positions_by_code(self._life_codes):
            lives = self._lives[code]
            rows = np.zeros((3, max(len(lives.first_claims), len(lives.second_claims))))
            find_hazards(lives, policies, found, frequency, self.draws_health, rows)
        return found

    def _distinct_histories(self) -> tuple[list[_History], Ints]:
        if not self.draws_health:
            return [], np.zeros(len(self._steps), dtype=np.int64)
        starts = np.column_stack([self.lifetimes.ages, self.lifetimes.states])
        examples, codes = combined_codes([*starts.T, self._life_codes], len(starts))
        years = np.zeros(len(examples), dtype=np.int64)
        np.maximum.at(years, codes, -(-self._steps // self.program.dates_a_year))
        histories = []
        for policy, own_years in zip(examples.tolist(), years.tolist(), strict=True):
            first_age, second_age, state = name = tuple(starts[policy].tolist())
            lives, sees_states = self._lives[self._life_codes[policy]], self._choices is not None
            histories.append(_History(name, Chain.of(lives, (first_age, second_age), state, own_years, sees_states)))
        return histories, codes

    def _streams(self, policies: Ints) -> Iterator[_Stream]:
        """A book of whole months has few times to the next date, so each entry age has its own stream."""
        gaps = self._gap_codes[policies]
        ticks = self._ticks[gaps].astype(np.int64)
        entry_ages = self._column("entry_ages")[policies] * (ticks % _TICKS_A_MONTH == 0)
        for _, own in positions_by_code(combined_codes([gaps, entry_ages], len(policies))[1]):
            name = int(ticks[own[0]]), int(entry_ages[own[0]])
            yield _Stream(name, int(gaps[own[0]]), policies[own], int(self._steps[policies[own]].max()))

    def _gathered(self, history_rows: Ints) -> Carried:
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

    def _choices_in(self, region: Region) -> Choices:
        """What the program does not hold has one node in the region, so any field will do for it."""
        fields = self.program.fields
        status, bonus, death, lower, upper = (
            fields.index(name if name in fields else "weight")
            for name in ("care_years", *OTHER_BASES, LEAVES_FROM, LEAVES_UP_TO)
        )
        return Choices(region, status, (bonus, death), (lower, upper))
