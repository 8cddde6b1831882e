"""Policies that have one program and one market, carried along its paths.

Policies with the same time to their next date form a stream. Its paths are made once, a chunk at a time, and all of
them are carried along each chunk. Each stream has a scrambling of its own, so that errors cancel in a total.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Floats, Ints, positions_by_code
from glwb_dask.model.book import combined_codes
from glwb_dask.model.events.terms import OTHER_BASES
from glwb_dask.solvers.forward import layout
from glwb_dask.solvers.forward.carrying import Choices, Region, carry
from glwb_dask.solvers.forward.draws import Draws, draws_of, key_of, net_of
from glwb_dask.solvers.forward.gathered import Gathered
from glwb_dask.solvers.forward.histories import Chain, Spells, draw_histories
from glwb_dask.solvers.forward.layout import CHUNK, Singles
from glwb_dask.solvers.forward.lives import USUAL_FIRST_YEAR
from glwb_dask.solvers.forward.lots import TICKS_A_YEAR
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


class Batch:
    def __init__(self, policies: Gathered, seed: int, region: Region | None) -> None:
        self.policies = policies
        self._seed = seed
        self._choices = None if region is None else self._choices_in(region)
        self.years = int(policies.years.max()) + 1
        """From today, which is year 0."""
        histories, history_codes = self._distinct_histories()
        history_bytes = 4 * layout.MOST_REPLICATES * self.years * layout.HISTORY_CHANNELS * CHUNK
        at_once = max(_MOST_BYTES_OF_HISTORIES // history_bytes, 1)
        self._ticks, self._gap_codes = np.unique(self.policies.column("first_ticks"), return_inverse=True)
        self._turns = [
            _Turn(
                histories[turn * at_once : (turn + 1) * at_once], list(self._streams(own[history_codes[own].argsort()]))
            )
            for turn, own in positions_by_code(history_codes // at_once)
        ]
        self._carried = policies.carried(history_codes % at_once)

    def periods(self, market: Market) -> Periods:
        return periods_of(market, self._ticks / TICKS_A_YEAR, int(self.policies.steps.max()))

    def run(self, periods: Periods, states: Singles, replicates: Ints, paths: int, years: int) -> Floats:
        """[variant, policy, replicate, year, sum]: the means over the `paths` of each replicate.

        By year, the replicates are added up.
        """
        sums = np.zeros(
            (*states.shape[:2], len(replicates) if years == 1 else 1, years, len(self.policies.program.sums))
        )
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
                        self.policies.compiled,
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

    def _distinct_histories(self) -> tuple[list[_History], Ints]:
        if not self.policies.draws_health:
            return [], np.zeros(len(self.policies.steps), dtype=np.int64)
        starts = np.column_stack([self.policies.lifetimes.ages, self.policies.lifetimes.states])
        examples, codes = combined_codes([*starts.T, self.policies.life_codes], len(starts))
        years = np.zeros(len(examples), dtype=np.int64)
        np.maximum.at(years, codes, self.policies.years)
        histories = []
        for policy, own_years in zip(examples.tolist(), years.tolist(), strict=True):
            first_age, second_age, state = name = tuple(starts[policy].tolist())
            lives = self.policies.lives[self.policies.life_codes[policy]]
            chain = Chain.of(
                lives, (first_age, second_age), state, USUAL_FIRST_YEAR, own_years, self._choices is not None
            )
            histories.append(_History(name, chain))
        return histories, codes

    def _streams(self, policies: Ints) -> Iterator[_Stream]:
        """A book of whole months has few times to the next date, so each entry age has its own stream."""
        gaps = self._gap_codes[policies]
        ticks = self._ticks[gaps].astype(np.int64)
        entry_ages = self.policies.column("entry_ages")[policies] * (ticks % _TICKS_A_MONTH == 0)
        for _, own in positions_by_code(combined_codes([gaps, entry_ages], len(policies))[1]):
            name = int(ticks[own[0]]), int(entry_ages[own[0]])
            yield _Stream(name, int(gaps[own[0]]), policies[own], int(self.policies.steps[policies[own]].max()))

    def _choices_in(self, region: Region) -> Choices:
        """What the program does not hold has one node in the region, so any field will do for it."""
        fields = self.policies.program.fields
        status, bonus, death, lower, upper = (
            fields.index(name if name in fields else "weight")
            for name in ("care_years", *OTHER_BASES, LEAVES_FROM, LEAVES_UP_TO)
        )
        return Choices(region, status, (bonus, death), (lower, upper))
