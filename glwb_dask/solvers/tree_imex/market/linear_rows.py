"""The lowest rows of a plane, which a period need not work on.

An event empties every account that is less than its payments, so up to some row the values are often linear in the
account. A period keeps them so, but for the rows that can rise past that one. It is therefore applied to a shorter
plane, whose empty account takes the place of the last row that is left out. Results differ only by rounding.
"""

from glwb_dask.arrays import Floats
from glwb_dask.solvers.compilation import kernel
from glwb_dask.solvers.lanes import any_positive, load, magnitude, store

_ROUNDING = 1e-14
_LEAST_ROWS = 12
"""What is left is no shorter than the smallest grid."""


@kernel
def leave_out_linear_rows(plane: Floats, blocks: int, growth: float, rise: int) -> int:
    """How many: a multiple of four. `rise` is how many rows above its own a row reads in the period."""
    last_linear = len(plane) // blocks - _LEAST_ROWS
    for block in range(blocks):
        empty = load(plane, block)
        tolerance = _ROUNDING * magnitude(empty)
        below = load(plane, blocks + block) - empty
        for row in range(2, last_linear + 1):
            here = load(plane, row * blocks + block) - empty
            if any_positive(magnitude(here - growth * below) - (tolerance + _ROUNDING * magnitude(here))):
                last_linear = row - 1
                break
            below = here
    left_out = max(last_linear - 1 - rise, 0) // 4 * 4
    for block in range(blocks):
        store(plane, left_out * blocks + block, load(plane, block))
    return left_out


@kernel
def put_back_linear_rows(plane: Floats, block: int, blocks: int, growth: float, left_out: int) -> None:
    empty = load(plane, left_out * blocks + block)
    above_empty = load(plane, (left_out + 1) * blocks + block) - empty
    size, shrink = 1.0, 1 / growth
    for row in range(left_out, 0, -1):
        size *= shrink
        store(plane, row * blocks + block, empty + size * above_empty)
    store(plane, block, empty)
