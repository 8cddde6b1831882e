"""From the clock's equation to weights on the account grid.

For each Fourier mode z, f(ν) follows ½η²ν f″ + (κ(1 − ν) + zρσην) f′ + scale·ν(K(z) − zK(1)) f. On the nodes that is a
small matrix, and its exponential is a period's exact step.
"""

import math
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Complex, Floats
from glwb_dask.model.fund_law import FundLaw, Piece
from glwb_dask.model.funds import Fund
from glwb_dask.solvers.tree_imex.clock.exponentials import exponentials
from glwb_dask.solvers.tree_imex.grid.variance import VarianceNodes, derivatives
from glwb_dask.solvers.tree_imex.market.laws import REACH, frequencies_of, negligible_variance
from glwb_dask.solvers.tree_imex.market.timeline import Bridge, Market

_TABLED_LENGTHS = 256
_TOLERANCE = 10.0
"""Over what a fixed clock's tails may lose. These are heavier, and are gathered at their ends all the same."""
_MASS_AND_MEAN = np.array([0, 1], dtype=np.complex128)


class ClockLaw(NamedTuple):
    """weights[any, to node, i] belongs to a move of first + i rows."""

    weights: Floats
    first: int


class _Modes:
    """A grid's frequencies with their first aliases, tilted by e^(y/2), and then z = 0 and 1."""

    def __init__(self, fund: Fund, law: FundLaw, nodes: VarianceNodes, spacing: float) -> None:
        self._fund = fund
        self._law = law
        self._spacing = spacing
        has_light_tails = min(fund.tail_decay) > 3 and fund.variance * law.scale_range[1] * nodes.top < 2
        self._size = 1 << math.ceil(math.log2((2 if has_light_tails else 4) * REACH / spacing))
        frequencies, self._shares, self._moves = frequencies_of(self._size)
        along = frequencies / spacing + 0.5
        self._z = np.append(along, _MASS_AND_MEAN)
        self._compensated = np.append(fund.cumulant_along(along) - along * fund.compensator(), [0, 0])
        bends, slopes = derivatives(nodes)
        values = nodes.values[:, None]
        own = law.variance_volatility**2 / 2 * bends + law.variance_reversion * (1 - values) * slopes
        self._terms = np.array([own, values * slopes, np.diag(nodes.values)])

    def through(self, pieces: tuple[Piece, ...]) -> Complex:
        """[mode, from, to]."""
        return reduce(np.matmul, map(self._through_piece, pieces))

    def _through_piece(self, piece: Piece) -> Complex:
        law = self._law
        loading = law.fund_variance_correlation * law.variance_volatility * self._fund.diffusion * piece.scale**0.5
        factors = np.stack([np.ones(len(self._z)), loading * self._z, piece.scale * self._compensated], axis=1)
        return exponentials(self._terms, piece.length * factors)

    def weights(self, by_mode: Complex, extra_variance: float) -> tuple[Floats, Floats]:
        """[..., move] with no move in the middle, and [mass or mean of e^y, ...], from [mode, ...]."""
        z = self._z[:-2]
        factors = self._shares.ravel() * np.exp(extra_variance / 2 * z * (z - 1))
        folded = (np.moveaxis(by_mode[:-2], 0, -1) * factors).reshape(*by_mode.shape[1:], 2, -1).sum(axis=-2)
        moves = self._moves[abs(self._moves) * self._spacing <= REACH]
        return np.fft.irfft(folded, self._size)[..., moves] * np.exp(-self._spacing / 2 * moves), by_mode[-2:].real


def _kept_range(sizes: Floats, spacing: float, length: float) -> tuple[int, int]:
    """Of the moves whose weights have these sizes. Summing three times gives Σ weight·distance²/2 beyond each."""
    middle = len(sizes) // 2
    sizes = sizes * np.maximum(np.exp(spacing * (np.arange(len(sizes)) - middle)), 1)
    allowed = _TOLERANCE * negligible_variance(spacing, length)
    below, above = (
        int(side[: middle - 2].cumsum().cumsum().cumsum().searchsorted(allowed)) for side in (sizes, sizes[::-1])
    )
    return below, len(sizes) - above


def _trimmed(weights: Floats, totals: Floats, start: int, end: int, spacing: float) -> ClockLaw:
    """The two end weights take up what is cut off, in mass and in mean of e^y."""
    first, kept = start - weights.shape[-1] // 2, weights[..., start:end].copy()
    growths = np.exp(spacing * (first + np.arange(end - start)))
    mass, mean = totals[0] - kept.sum(axis=-1), totals[1] - kept @ growths
    highest = (mean - mass * growths[0]) / (growths[-1] - growths[0])
    kept[..., 0] += mass - highest
    kept[..., -1] += highest
    return ClockLaw(kept, first)


@lru_cache(maxsize=16)
def _step(
    fund: Fund, law: FundLaw, nodes: VarianceNodes, spacing: float, pieces: tuple[Piece, ...]
) -> tuple[_Modes, Complex]:
    modes = _Modes(fund, law, nodes, spacing)
    return modes, modes.through(pieces)


@lru_cache(maxsize=64)
def period_law(
    fund: Fund, law: FundLaw, nodes: VarianceNodes, spacing: float, pieces: tuple[Piece, ...], extra_variance: float
) -> ClockLaw:
    """From each node. Its tails are cut where they no longer matter from a high ν that is often reached."""
    modes, step = _step(fund, law, nodes, spacing, pieces)
    weights, totals = modes.weights(step, extra_variance)
    high = math.sqrt(nodes.top * max(law.initial_variance, 1.0))
    sizes = abs(np.tensordot(nodes.weights(np.array([high]))[0], weights, 1).sum(axis=0))
    return _trimmed(weights, totals, *_kept_range(sizes, spacing, sum(piece.length for piece in pieces)), spacing)


def first_laws(
    market: Market, nodes: VarianceNodes, spacing: float, longest: float | None, lengths: Floats
) -> ClockLaw:
    """[length, to node, move] from today's ν. With `longest` they are read from a table, and otherwise there is one."""
    if longest is None:
        return _first_law(market, nodes, spacing, float(lengths[0]))
    table, first = _law_table(market, nodes, spacing, longest)
    places = np.minimum(lengths / longest, 1) * _TABLED_LENGTHS
    below = np.minimum(places.astype(np.int64), _TABLED_LENGTHS - 1)
    shares = (places - below)[:, None, None]
    return ClockLaw((1 - shares) * table[below] + shares * table[below + 1], first)


def _from_today(market: Market, nodes: VarianceNodes) -> Floats:
    return np.asarray(nodes.weights(np.array([market.law.initial_variance]))[0])


@lru_cache(maxsize=64)
def _first_law(market: Market, nodes: VarianceNodes, spacing: float, length: float) -> ClockLaw:
    modes, step = _step(market.fund, market.law, nodes, spacing, market.law.pieces(0.0, length))
    extra_variance = float(Bridge.of(market, np.zeros(1), np.array([length])).extra_variance[0])
    weights, totals = modes.weights((_from_today(market, nodes) @ step)[:, None], extra_variance)
    return _trimmed(weights, totals, *_kept_range(abs(weights[0].sum(axis=0)), spacing, 1.0), spacing)


@lru_cache(maxsize=16)
def _law_table(market: Market, nodes: VarianceNodes, spacing: float, longest: float) -> ClockLaw:
    """At evenly spaced lengths from 0, each one step on from the one before."""
    gap, widest = longest / _TABLED_LENGTHS, _first_law(market, nodes, spacing, longest)
    lengths = gap * np.arange(1, _TABLED_LENGTHS + 1)
    extra_variances = Bridge.of(market, 0 * lengths, lengths).extra_variance.tolist()
    table = np.zeros((_TABLED_LENGTHS + 1, *widest.weights.shape[1:]))
    table[0, :, -widest.first] = _from_today(market, nodes)
    reached = _from_today(market, nodes)[None].astype(np.complex128)
    for row, (length, extra_variance) in enumerate(zip(lengths.tolist(), extra_variances, strict=True), 1):
        modes, step = _step(market.fund, market.law, nodes, spacing, market.law.pieces(length - gap, gap))
        reached = reached @ step
        weights, totals = modes.weights(reached[:, 0], extra_variance)
        start = weights.shape[-1] // 2 + widest.first
        table[row] = _trimmed(weights, totals, start, start + table.shape[-1], spacing).weights
    return ClockLaw(table, widest.first)
