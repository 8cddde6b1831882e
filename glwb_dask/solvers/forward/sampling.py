"""How a projection spends its inner paths and its histories of health on policies.

Their noise cancels over policies, so a total needs about as many whatever the size of the book. A policy that is due
at least one inner path in each replicate gets a power of two. The others are sampled by size, evenly along an order in
which neighbours are alike, and each that is picked stands for the rest.
"""

from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Floats, Ints, positions_by_code
from glwb_dask.model.book import combined_codes
from glwb_dask.solvers.forward import layout
from glwb_dask.solvers.forward.draws import draws_of, key_of, net_of
from glwb_dask.solvers.forward.gathered import Gathered
from glwb_dask.solvers.forward.histories import Chain, Spells, draw_histories
from glwb_dask.solvers.forward.layout import CHUNK, MOST_REPLICATES, Singles
from glwb_dask.solvers.forward.outer_paths import Lived

_FOR_HEALTH = 3


class Sample(NamedTuple):
    """By pair of a row and an inner path. A policy's pairs of one replicate follow each other, the most first."""

    rows: Ints
    replicates: Ints
    shares: Floats
    """Of its policy, in its replicate's total."""


def sample_of(policies: Gathered, due: Floats, order: Ints, name: tuple[int, ...]) -> tuple[Lived, Sample]:
    """`due` is each policy's inner paths, in all replicates together. `name` decides the draws."""
    due = due / MOST_REPLICATES
    each = np.where(due >= 1, 2 ** np.rint(np.log2(np.maximum(due, 1))), 0).astype(np.int64)
    is_split = (each > 0) & policies.draws_health
    row_counts = np.where(is_split, MOST_REPLICATES * each, 1)
    first_rows = row_counts.cumsum() - row_counts
    of_rows = np.arange(len(due)).repeat(row_counts)
    row_replicates = np.where(is_split[of_rows], _places_in_runs(row_counts) // np.maximum(each, 1)[of_rows], -1)

    whole = np.argsort(-each, kind="stable")
    of_whole, places = whole.repeat(each[whole]), _places_in_runs(each[whole])
    sampled = order[each[order] == 0]
    ends = np.append(0, due[sampled].cumsum())
    parts = []
    for replicate, offset in enumerate(np.random.default_rng(name).random(MOST_REPLICATES)):
        picked = sampled[np.diff(np.floor(ends + offset)) > 0]
        rows = first_rows[of_whole] + is_split[of_whole] * (replicate * each[of_whole] + places)
        shares = np.append(1 / each[of_whole], 1 / due[picked])
        parts.append((np.append(rows, first_rows[picked]), np.full(len(shares), replicate), shares))
    histories = _histories(policies, of_rows, row_replicates, each, name)
    return Lived(of_rows, 1 / row_counts[of_rows], histories), Sample(*map(np.concatenate, zip(*parts, strict=True)))


def _places_in_runs(lengths: Ints) -> Ints:
    """0, 1, … within each run."""
    return np.arange(lengths.sum()) - (lengths.cumsum() - lengths).repeat(lengths)


def _histories(policies: Gathered, of_rows: Ints, replicates: Ints, each: Ints, name: tuple[int, ...]) -> Singles:
    """[row, year, channel]. Rows that start alike take Sobol's points in turn, and so spread evenly."""
    years = int(policies.years.max()) + 1 if policies.draws_health else 0
    found = np.zeros((len(of_rows), years, layout.HISTORY_CHANNELS), dtype=np.float32)
    if not years:
        return found
    lifetimes = policies.lifetimes
    first_years = 1 - lifetimes.durations % 1
    columns = [*lifetimes.ages.T, lifetimes.states, policies.life_codes, np.rint(12 * first_years).astype(np.int64)]
    by_most = np.argsort(-each[of_rows], kind="stable")
    drawn = layout.aligned(1, years, layout.HISTORY_CHANNELS)
    for code, positions in positions_by_code(combined_codes(columns, len(each))[1][of_rows[by_most]]):
        rows = by_most[positions]
        policy, own_years = of_rows[rows[0]], int(policies.years[of_rows[rows]].max())
        lives, ages = policies.lives[policies.life_codes[policy]], tuple(lifetimes.ages[policy].tolist())
        chain = Chain.of(lives, ages, int(lifetimes.states[policy]), first_years[policy], own_years, False)
        spells = Spells.for_(len(chain.claims))
        for replicate, alike in positions_by_code(replicates[rows]):
            for chunk, first in enumerate(range(0, len(alike), CHUNK)):
                key = key_of(*name, _FOR_HEALTH, code, net_of(chunk))
                draw_histories(chain, draws_of(chunk, False), key, np.array([replicate + 1]), drawn, spells)
                some = rows[alike[first : first + CHUNK]]
                found[some] = drawn[0, ..., : len(some)].transpose(2, 0, 1)
    return found
