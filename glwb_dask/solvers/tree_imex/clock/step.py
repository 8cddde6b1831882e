"""The clock's turn in a period: a convolution along the account, with a matrix across ν at each frequency."""

from typing import NamedTuple

from glwb_dask.arrays import Floats, Ints
from glwb_dask.solvers.compilation import kernel
from glwb_dask.solvers.lanes import load, spread, store
from glwb_dask.solvers.tree_imex.grid.interpolation import extend, gather_extended
from glwb_dask.solvers.tree_imex.market.fourier_filter import from_frequencies, to_frequencies

ENDS = 2
"""The empty and the far account follow the frequencies. They mix as the law's mass and its mean of e^y do."""


class Clock(NamedTuple):
    laws: Ints
    """Each period's."""
    matrices: Floats
    """[law, frequency or end, (real, imaginary), node read × block of nodes written, lane]. Bit-reversed."""
    twiddles: Floats
    first: int
    taps: int
    rate_blocks: int
    columns: int
    """The blocks that one block of rate nodes has for ν."""
    nodes: int
    """As many as the columns, or eight times as many if they are in the lanes."""


@kernel
def turn_clock(
    plane: Floats, block: int, period: int, clock: Clock, is_forward: bool, growth: float, column: Floats, work: Floats
) -> None:
    """In place, for one block of rate nodes at every ν. Forwards it is the transpose, and needs the transposed clock.

    The weights are real, so a column's two halves ride through one FFT as its real and imaginary parts.
    """
    size, reach = len(clock.twiddles), clock.taps - 1
    length = 2 * (size + ENDS)
    rate_blocks = clock.rate_blocks
    blocks = rate_blocks * clock.columns
    top = len(plane) // blocks - 2
    count = top + reach if is_forward else top
    half = size - reach
    for at in range(clock.columns):
        own, packed = at * rate_blocks + block, work[at * length : (at + 1) * length]
        if is_forward:
            _take_masses(plane, own, blocks, reach, column)
        else:
            extend(plane, own, blocks, 1 + clock.first, count + reach, growth, column)
        for row in range(size):
            store(packed, 2 * row, load(column, min(row, count + reach - 1)))
            store(packed, 2 * row + 1, load(column, min(half + row, count + reach - 1)))
        to_frequencies(packed, clock.twiddles)
        for end in range(ENDS):
            store(packed, 2 * (size + end), load(plane, end * (top + 1) * blocks + own))
            store(packed, 2 * (size + end) + 1, 0.0)

    _mix(work, clock.matrices[clock.laws[period]], clock.columns, clock.nodes)

    for at in range(clock.columns):
        own, packed = at * rate_blocks + block, work[at * length : (at + 1) * length]
        from_frequencies(packed, clock.twiddles)
        for end in range(ENDS):
            store(plane, end * (top + 1) * blocks + own, load(packed, 2 * (size + end)))
        for row in range(count):
            found = load(packed, 2 * row if row < half else 2 * (row - half) + 1)
            if is_forward:
                store(column, row, found)
            else:
                store(plane, (row + 1) * blocks + own, found)
        if is_forward:
            gather_extended(column, 1 + clock.first, count, growth, plane, own, blocks)


@kernel
def _take_masses(plane: Floats, block: int, blocks: int, margin: int, column: Floats) -> None:
    """From the plane's rows into the column, between margins of zeros."""
    top = len(plane) // blocks - 2
    for at in range(margin):
        store(column, at, 0.0)
        store(column, margin + top + at, 0.0)
    for row in range(top):
        store(column, margin + row, load(plane, (row + 1) * blocks + block))
        store(plane, (row + 1) * blocks + block, 0.0)


@kernel
def _mix(work: Floats, matrices: Floats, columns: int, nodes: int) -> None:
    """Each frequency across the nodes. Beyond the columns, `work` has room for one frequency of each."""
    length = 2 * len(matrices)
    before, width = work[columns * length :], matrices.shape[2] // nodes
    for frequency in range(len(matrices)):
        real_parts, imaginary_parts = matrices[frequency, 0], matrices[frequency, 1]
        for at in range(columns):
            store(before, 2 * at, load(work, at * length + 2 * frequency))
            store(before, 2 * at + 1, load(work, at * length + 2 * frequency + 1))
        for at in range(columns):
            real = imaginary = from_both = from_value = spread(0.0)
            for node in range(nodes):
                if nodes > columns:
                    cos, sin = load(real_parts, node * width + at), load(imaginary_parts, node * width + at)
                    value, turned = (
                        spread(before[2 * (node >> 3), node & 7]),
                        spread(before[2 * (node >> 3) + 1, node & 7]),
                    )
                else:
                    place = node * width + (at >> 3)
                    cos, sin = spread(real_parts[place, at & 7]), spread(imaginary_parts[place, at & 7])
                    value, turned = load(before, 2 * node), load(before, 2 * node + 1)
                real += cos * value
                imaginary += sin * value
                from_value += cos * turned
                from_both += sin * turned
            store(work, at * length + 2 * frequency, real - from_both)
            store(work, at * length + 2 * frequency + 1, imaginary + from_value)
