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
    any_positive,
    larger,
    load,
    load_at,
    load_one,
    load_shifted,
    row_totals,
    smaller,
    split_exponent,
    spread,
    store,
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

    reads_rate: bool
    """Whether the slope in the rate is wanted. Otherwise it is left at 0."""
    windows: Ints
    """[path]: the first of the eight rate nodes that it reads."""
    node_weights: Floats
    """[weights or slopes, path, lane]."""
    first_rows: Floats
    """A row. Only the whole part counts."""
    sizes: Floats
    """A row: the account at each path's first row."""
    row_weights: Floats
    """[group × weights or slopes × point, lane]."""
    base_weights: Floats
    base_reads: Ints
    by_node: Floats
    """[VALUE, BY_LOG_ACCOUNT or BY_RATE × path, lane]: what each node adds."""
    found: Floats
    """[VALUE, BY_LOG_ACCOUNT or BY_RATE, group, lane]."""
    variance: VarianceReader | None


def new_reader(grid: Grid, reads_rate: bool) -> Reader:
    return Reader(
        reads_rate=reads_rate,
        windows=np.zeros(CHUNK, dtype=np.int64),
        node_weights=aligned_zeros(2, CHUNK),
        first_rows=aligned_zeros(GROUPS),
        sizes=aligned_empty(GROUPS),
        row_weights=aligned_empty(GROUPS * 2 * POINTS),
        base_weights=np.ones((2, POINTS)),
        base_reads=np.zeros((2, 2), dtype=np.int64),
        by_node=aligned_empty(READING_ROWS * CHUNK),
        found=aligned_zeros(READING_ROWS, GROUPS),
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
    per_gap = 1 / nodes.gap
    for path in range(CHUNK):
        if not nodes.gap:
            store(reader.node_weights[_WEIGHTS], path, 1.0)
            continue
        position = (load_one(deviations, path >> 3, path & 7) - nodes.lowest) * per_gap
        position = min(max(position, 0.0), nodes.size - 1.0)
        first = min(max(int(position) - 2, 0), nodes.size - POINTS)
        window = min(first, nodes.size - LANES)
        from_middle = position - first - (POINTS - 1) / 2
        polynomials = _NODE_POLYNOMIALS[first - window]
        reader.windows[path] = window
        store(reader.node_weights[_WEIGHTS], path, _polynomial(polynomials[_WEIGHTS], from_middle))
        if reader.reads_rate:
            store(reader.node_weights[_SLOPES], path, _polynomial(polynomials[_SLOPES], from_middle) * per_gap)


@inlined_kernel
def _polynomial(by_power: Floats, place: float) -> Lanes:
    found = load(by_power, 0)
    for power in range(1, POINTS):
        found = found * place + load(by_power, power)
    return found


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
        ratio = load(ratios, group)
        position = _rough_log(ratio * (1 / rows[1])) * (1 / accounts.spacing)
        first = smaller(larger(position - 1, 1.0), top - POINTS + 1)
        store(reader.sizes, group, load_at(rows, first))
        beyond = where_positive(ratio - rows[top], 1.0, where_positive(rows[1] - ratio, -1.0, 0.0))
        store(reader.first_rows, group, first + beyond)
    for group in range(GROUPS):
        _set_weights(load(ratios, group), load(reader.sizes, group), accounts, reader.row_weights[2 * POINTS * group :])


@inlined_kernel
def _set_weights(account: Lanes, size: Lanes, accounts: Accounts, weights: Floats) -> None:
    """weights[weights or slopes × point, lane]."""
    rows, powers, inverse = accounts.values, accounts.powers, accounts.denominators
    is_below, is_above = rows[1] - account, account - rows[-2]
    place = where_positive(larger(is_below, is_above), 0.0, account / size)
    inside = where_positive(place, 1.0, 0.0)
    # The six points come in three pairs. Each pair's weights share the product of the other two pairs' gaps.
    low, low_slope = _pair(place - powers[0], place - powers[1])
    middle, middle_slope = _pair(place - powers[2], place - powers[3])
    high, high_slope = _pair(place - powers[4], place - powers[5])
    others, others_slope = inside * middle * high, place * (middle_slope * high + middle * high_slope)
    _set_point(weights, 0, inverse[0], place, powers[1], others, others_slope)
    _set_point(weights, 1, inverse[1], place, powers[0], others, others_slope)
    others, others_slope = inside * low * high, place * (low_slope * high + low * high_slope)
    _set_point(weights, 2, inverse[2], place, powers[3], others, others_slope)
    _set_point(weights, 3, inverse[3], place, powers[2], others, others_slope)
    others, others_slope = inside * low * middle, place * (low_slope * middle + low * middle_slope)
    _set_point(weights, 4, inverse[4], place, powers[5], others, others_slope)
    _set_point(weights, 5, inverse[5], place, powers[4], others, others_slope)
    if any_positive(is_below):
        of_lowest = account * (1 / rows[1])
        _set_where(is_below, weights, 0, 1 - of_lowest, 0 - of_lowest)
        _set_where(is_below, weights, 1, of_lowest, of_lowest)
    if any_positive(is_above):
        of_far = account * (TOP_TO_FAR / rows[-2])
        _set_where(is_above, weights, POINTS - 2, spread(1.0), spread(0.0))
        _set_where(is_above, weights, POINTS - 1, of_far - TOP_TO_FAR, of_far)


@inlined_kernel
def _pair(gap: Lanes, other_gap: Lanes) -> tuple[Lanes, Lanes]:
    """Their product, and its slope."""
    return gap * other_gap, gap + other_gap


@inlined_kernel
def _set_point(
    weights: Floats, point: int, factor: float, place: Lanes, partner: float, others: Lanes, others_slope: Lanes
) -> None:
    store(weights, point, factor * (place - partner) * others)
    store(weights, POINTS + point, factor * (place * others + (place - partner) * others_slope))


@inlined_kernel
def _set_where(test: Lanes, weights: Floats, point: int, weight: Lanes, slope: Lanes) -> None:
    store(weights, point, where_positive(test, weight, load(weights, point)))
    store(weights, POINTS + point, where_positive(test, slope, load(weights, POINTS + point)))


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
    group, lane = path >> 3, path & 7
    first = 2 * POINTS * group
    at, window = int(load_one(reader.first_rows, group, lane)) * blocks + first_block, reader.windows[path]
    values = slopes = spread(0.0)
    for point in range(POINTS):
        row = load_shifted(plane, at + point * blocks, window)
        values += load_one(reader.row_weights, first + point, lane) * row
        slopes += load_one(reader.row_weights, first + POINTS + point, lane) * row
    return values, slopes


@inlined_kernel
def _across_nodes(values: Lanes, slopes: Lanes, mask: Lanes, path: int, reader: Reader) -> None:
    weights = mask * load(reader.node_weights[_WEIGHTS], path)
    store(reader.by_node, VALUE * CHUNK + path, weights * values)
    store(reader.by_node, BY_LOG_ACCOUNT * CHUNK + path, weights * slopes)
    if reader.reads_rate:
        store(reader.by_node, BY_RATE * CHUNK + path, load(reader.node_weights[_SLOPES], path) * values)


@kernel
def _add_up_nodes(reader: Reader) -> None:
    rows = READING_ROWS if reader.reads_rate else BY_RATE
    for row in range(rows):
        for group in range(GROUPS):
            store(reader.found[row], group, row_totals(reader.by_node, row * CHUNK + group * LANES))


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
        _add_up_nodes(reader)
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
    _add_up_nodes(reader)


@kernel
def set_ratios(point: Floats, ratios: Floats) -> None:
    """Each amount of a point over its base. They are 0 on a path where nobody is left."""
    for group in range(GROUPS):
        per_base = 1 / larger(load(point[BASE], group), 1e-200)
        for field in range(ACCOUNT, len(point)):
            store(ratios[field], group, per_base * load(point[field], group))
