"""The clock of some periods, as its kernel takes it."""

import math

import numpy as np

from glwb_dask.arrays import Floats
from glwb_dask.solvers.lanes import LANES, aligned_zeros
from glwb_dask.solvers.tree_imex.clock.laws import ClockLaw, period_law
from glwb_dask.solvers.tree_imex.clock.step import ENDS, Clock
from glwb_dask.solvers.tree_imex.grid.grid import Grid
from glwb_dask.solvers.tree_imex.market.laws import bit_reversed, twiddles_of
from glwb_dask.solvers.tree_imex.market.timeline import Bridge, Market


def clock_of(
    market: Market, starts: Floats, ends: Floats, is_left_out: np.ndarray, grid: Grid, is_forward: bool
) -> Clock:
    """A period that `is_left_out` moves nothing: readers apply today's first to each policy."""
    nodes = grid.variance
    assert nodes
    lengths = (ends - starts).round(12)
    extra_variances = Bridge.of(market, starts, lengths).extra_variance.round(16).tolist()
    known: dict[object, int] = {}
    laws: list[ClockLaw] = []
    law_of = []
    for start, length, extra, is_still in zip(
        starts.tolist(), lengths.tolist(), extra_variances, is_left_out, strict=True
    ):
        key = None if is_still else (market.law.pieces(start, length), extra)
        if key not in known:
            known[key] = len(laws)
            staying = ClockLaw(np.eye(nodes.size)[:, :, None], 0)
            laws.append(period_law(market.fund, market.law, nodes, grid.spacing, *key) if key else staying)
        law_of.append(known[key])

    first = min(law.first for law in laws)
    taps = max(law.first + law.weights.shape[-1] for law in laws) - first
    weights = np.zeros((len(laws), nodes.size, nodes.size, taps))
    for own, law in zip(weights, laws, strict=True):
        own[:, :, law.first - first : law.first - first + law.weights.shape[-1]] = law.weights
    ends_mix = np.stack([weights.sum(axis=-1), weights @ np.exp(grid.spacing * (first + np.arange(taps)))], axis=-1)
    if is_forward:
        weights, ends_mix = weights[..., ::-1].swapaxes(1, 2), ends_mix.swapaxes(1, 2)

    rows_written = grid.rows - 2 + (taps - 1) * is_forward
    size = 1 << math.ceil(math.log2(rows_written / 2 + taps))
    spectra = np.concatenate([np.fft.fft(weights, size).conj()[..., bit_reversed(size)] / size, ends_mix], axis=-1)
    width = -(-nodes.size // LANES)
    matrices = aligned_zeros(len(laws), size + ENDS, 2, nodes.size * width)
    by_node = matrices.reshape(*matrices.shape[:3], nodes.size, -1)[..., : nodes.size]
    by_node[:, :, 0], by_node[:, :, 1] = (part.transpose(0, 3, 2, 1) for part in (spectra.real, spectra.imag))
    return Clock(
        laws=np.array(law_of),
        matrices=matrices,
        twiddles=twiddles_of(size),
        first=first,
        taps=taps,
        rate_blocks=grid.blocks,
        columns=grid.variance_blocks,
        nodes=nodes.size,
    )
