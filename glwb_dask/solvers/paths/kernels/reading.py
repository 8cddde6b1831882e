"""Reading a kept surface at each path's own account and rate."""

from typing import NamedTuple

import numpy as np

from glwb_dask.arrays import Floats, Ints
from glwb_dask.solvers.compilation import inlined_kernel, kernel
from glwb_dask.solvers.lanes import (
    LANES,
    Lanes,
    aligned_empty,
    aligned_zeros,
    larger,
    load,
    load_shifted,
    split_exponent,
    spread,
    store,
    total,
    where_positive,
)
from glwb_dask.solvers.paths.kernels.layout import (
    ACCOUNT,
    BASE,
    BY_LOG_ACCOUNT,
    BY_RATE,
    CHUNK,
    FIRST_OTHER_BASE,
    GROUPS,
    READING_ROWS,
    VALUE,
    Surfaces,
)
from glwb_dask.solvers.paths.values.wide_tree import RateNodes
from glwb_dask.solvers.tree_imex.grid.grid import Grid
from glwb_dask.solvers.tree_imex.grid.interpolation import POINTS, TOP_TO_FAR, Accounts
from glwb_dask.solvers.tree_imex.grid.other_bases import ALL_DROPPED, FIRST_NODE, NODE_COUNT, set_node_weights

_WEIGHTS, _SLOPES = range(2)
_LOG_OF_TWO = float(np.log(2))


def _node_polynomials() -> Floats:
    """[first point's lane, weights or slopes, power, lane]: Lagrange's through six of a window's eight nodes."""
    polynomials = np.zeros((LANES - POINTS + 1, 2, POINTS, LANES))
    by_power = np.linalg.inv(np.vander(np.arange(POINTS) - (POINTS - 1) / 2))
    for lane in range(len(polynomials)):
        polynomials[lane, _WEIGHTS, :, lane : lane + POINTS] = by_power
        polynomials[lane, _SLOPES, 1:, lane : lane + POINTS] = by_power[:-1] * np.arange(POINTS - 1, 0, -1)[:, None]
    return polynomials


_NODE_POLYNOMIALS = _node_polynomials()


class VarianceReader(NamedTuple):
    places: Floats
    """Of the nodes of ν."""
    weights: Floats
    """[path, block of ν, lane]."""


class Reader(NamedTuple):
    """Scratch space for one chunk."""

    windows: Ints
    """[path]: the first of the eight rate nodes that it reads."""
    node_weights: Floats
    """[weights or slopes, path, lane]."""
    first_rows: Ints
    sizes: Floats
    """A row: the account at each path's first row."""
    row_weights: Floats
    """[weights or slopes, point, group, lane]."""
    base_weights: Floats
    base_reads: Ints
    found: Floats
    """[VALUE, BY_LOG_ACCOUNT or BY_RATE, group, lane]."""
    variance: VarianceReader | None


def new_reader(grid: Grid) -> Reader:
    return Reader(
        windows=np.zeros(CHUNK, dtype=np.int64),
        node_weights=aligned_zeros(2, CHUNK),
        first_rows=np.zeros(CHUNK, dtype=np.int64),
        sizes=aligned_empty(GROUPS),
        row_weights=aligned_empty(2, POINTS, GROUPS),
        base_weights=np.ones((2, POINTS)),
        base_reads=np.zeros((2, 2), dtype=np.int64),
        found=aligned_empty(READING_ROWS, GROUPS),
        variance=grid.variance and VarianceReader(grid.variance.places, aligned_zeros(CHUNK, grid.variance_blocks)),
    )


@kernel
def aim_at_variances(places: Floats, chunk: int, month: int, variance: VarianceReader | None) -> None:
    """The polynomial through Chebyshev's nodes, in its barycentric form."""
    if variance is None:
        return
    nodes, blocks = len(variance.places), variance.weights.shape[1]
    for path in range(CHUNK):
        place, weights, whole = places[chunk, month, path >> 3, path & 7], variance.weights[path], 0.0
        for node in range(nodes):
            gap = place - variance.places[node]
            weight = (1 - 2 * (node & 1)) / (gap if gap else 1e-100) / (1 if 0 < node < nodes - 1 else 2)
            whole += weight
            if nodes > blocks:
                weights[node >> 3, node & 7] = weight
            else:
                store(weights, node, weight)
        for block in range(blocks):
            store(weights, block, load(weights, block) * (1 / whole))


@kernel
def aim_at_rates(deviations: Floats, nodes: RateNodes, reader: Reader) -> None:
    """A rate beyond the nodes is read at the edge. The caller counts those."""
    for path in range(CHUNK):
        if not nodes.gap:
            store(reader.node_weights[_WEIGHTS], path, 1.0)
            continue
        position = (deviations[path // LANES, path % LANES] - nodes.lowest) / nodes.gap
        position = min(max(position, 0.0), nodes.size - 1.0)
        first = min(max(int(position) - 2, 0), nodes.size - POINTS)
        window = min(first, nodes.size - LANES)
        from_middle = position - first - (POINTS - 1) / 2
        polynomials = _NODE_POLYNOMIALS[first - window]
        weights = slopes = spread(0.0)
        for power in range(POINTS):
            weights = weights * from_middle + load(polynomials[_WEIGHTS], power)
            slopes = slopes * from_middle + load(polynomials[_SLOPES], power)
        reader.windows[path] = window
        store(reader.node_weights[_WEIGHTS], path, weights)
        store(reader.node_weights[_SLOPES], path, slopes * (1 / nodes.gap))


@inlined_kernel
def _rough_log(numbers: Lanes) -> Lanes:
    """To 2e-4, which is enough to choose the rows."""
    mantissa, exponent = split_exponent(larger(numbers, 1e-300))
    ratio = (mantissa - 1) / (mantissa + 1)
    square = ratio * ratio
    return exponent * _LOG_OF_TWO + ratio * (2 + square * (2 / 3 + square * 0.4))


@kernel
def aim_at_accounts(ratios: Floats, accounts: Accounts, reader: Reader) -> None:
    """Lagrange's weights in a on six rows, and a times their slopes. Beyond the rows, values are linear in a."""
    rows = accounts.values
    top = len(rows) - 2
    for group in range(GROUPS):
        store(reader.sizes, group, _rough_log(load(ratios, group) * (1 / rows[1])) * (1 / accounts.spacing))
    for path in range(CHUNK):
        ratio = ratios[path // LANES, path % LANES]
        first = min(max(int(reader.sizes[path // LANES, path % LANES]) - 1, 1), top - POINTS + 1)
        reader.sizes[path // LANES, path % LANES] = rows[first]
        reader.first_rows[path] = first + (ratio > rows[top]) - (ratio < rows[1])
    for group in range(GROUPS):
        _set_weights(load(ratios, group), load(reader.sizes, group), accounts, reader.row_weights, group)


@inlined_kernel
def _set_weights(account: Lanes, size: Lanes, accounts: Accounts, weights: Floats, group: int) -> None:
    rows = accounts.values
    place = account / size
    is_below, is_above = rows[1] - account, account - rows[-2]
    is_beyond = larger(is_below, is_above)
    for point in range(POINTS):
        weight, slope = spread(accounts.denominators[point]), spread(0.0)
        for other in range(POINTS):
            if other != point:
                gap = place - accounts.powers[other]
                slope = slope * gap + weight
                weight = weight * gap
        store(weights[_WEIGHTS, point], group, where_positive(is_beyond, 0.0, weight))
        store(weights[_SLOPES, point], group, where_positive(is_beyond, 0.0, slope * place))
    of_lowest = account * (1 / rows[1])
    of_far = account * (TOP_TO_FAR / rows[-2])
    _set_where(is_below, weights, 0, group, 1 - of_lowest, 0 - of_lowest)
    _set_where(is_below, weights, 1, group, of_lowest, of_lowest)
    _set_where(is_above, weights, POINTS - 2, group, spread(1.0), spread(0.0))
    _set_where(is_above, weights, POINTS - 1, group, of_far - TOP_TO_FAR, of_far)


@inlined_kernel
def _set_where(test: Lanes, weights: Floats, point: int, group: int, weight: Lanes, slope: Lanes) -> None:
    store(weights[_WEIGHTS, point], group, where_positive(test, weight, load(weights[_WEIGHTS, point], group)))
    store(weights[_SLOPES, point], group, where_positive(test, slope, load(weights[_SLOPES, point], group)))


@inlined_kernel
def _across_variances(
    plane: Floats, rate_blocks: int, path: int, reader: Reader, variance: VarianceReader | None
) -> tuple[Lanes, Lanes]:
    """The value and a times its slope, at each node of the path's window."""
    if variance is None:
        return _across_rows(plane, 0, rate_blocks, path, reader)
    weights = variance.weights[path]
    values = slopes = spread(0.0)
    for block in range(len(weights)):
        on_block, slope_on_block = _across_rows(plane, block * rate_blocks, len(weights) * rate_blocks, path, reader)
        values += load(weights, block) * on_block
        slopes += load(weights, block) * slope_on_block
    return values, slopes


@inlined_kernel
def _across_rows(plane: Floats, first_block: int, blocks: int, path: int, reader: Reader) -> tuple[Lanes, Lanes]:
    at, window = reader.first_rows[path] * blocks + first_block, reader.windows[path]
    values = slopes = spread(0.0)
    for point in range(POINTS):
        row = load_shifted(plane, at + point * blocks, window)
        values += reader.row_weights[_WEIGHTS, point, path >> 3, path & 7] * row
        slopes += reader.row_weights[_SLOPES, point, path >> 3, path & 7] * row
    return values, slopes


@inlined_kernel
def _across_nodes(values: Lanes, slopes: Lanes, mask: Lanes, path: int, reader: Reader) -> None:
    weights = mask * load(reader.node_weights[_WEIGHTS], path)
    reader.found[VALUE, path >> 3, path & 7] = total(weights * values)
    reader.found[BY_LOG_ACCOUNT, path >> 3, path & 7] = total(weights * slopes)
    reader.found[BY_RATE, path >> 3, path & 7] = total(load(reader.node_weights[_SLOPES], path) * values)


@kernel
def read(
    sheets: Floats,
    status: int,
    layer: int,
    state: int,
    dropped: int,
    ratios: Floats,
    surfaces: Surfaces,
    reader: Reader,
) -> None:
    """Into `reader.found`, where it is aimed. `ratios` are a point's fields over its base."""
    bases = surfaces.other_bases
    nodes = bases.is_needed.shape[1]
    blocks = surfaces.nodes.size // LANES
    mask, plane = load(surfaces.lane_masks, state), surfaces.planes[state]
    if dropped == ALL_DROPPED:
        only = sheets[(status + 1) * nodes - 1, layer, plane]
        for path in range(CHUNK):
            values, slopes = _across_variances(only, blocks, path, reader, reader.variance)
            _across_nodes(values, slopes, mask, path, reader)
        return

    weights, reads = reader.base_weights, reader.base_reads
    for path in range(CHUNK):
        for base in range(len(reads)):
            is_dropped = dropped >> base & 1
            ratio = (
                bases.nodes[base, bases.counts[base] - 1]
                if is_dropped
                else ratios[FIRST_OTHER_BASE + base, path >> 3, path & 7]
            )
            set_node_weights(bases, base, ratio, weights[base], reads[base])
        values = slopes = spread(0.0)
        for outer in range(reads[0, NODE_COUNT]):
            first_sheet = status * nodes + (reads[0, FIRST_NODE] + outer) * bases.counts[1] + reads[1, FIRST_NODE]
            for inner in range(reads[1, NODE_COUNT]):
                sheet = sheets[first_sheet + inner, layer, plane]
                on_node, slope_on_node = _across_variances(sheet, blocks, path, reader, reader.variance)
                values += weights[0, outer] * weights[1, inner] * on_node
                slopes += weights[0, outer] * weights[1, inner] * slope_on_node
        _across_nodes(values, slopes, mask, path, reader)


@kernel
def set_ratios(point: Floats, ratios: Floats) -> None:
    """Each amount of a point over its base. They are 0 on a path where nobody is left."""
    for group in range(GROUPS):
        per_base = 1 / larger(load(point[BASE], group), 1e-200)
        for field in range(ACCOUNT, len(point)):
            store(ratios[field], group, per_base * load(point[field], group))
