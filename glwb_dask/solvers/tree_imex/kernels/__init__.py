"""Numba kernels on plain arrays.

Values are held as [block, layer, health, row, lane].

- Rate node k lies in block k mod blocks, lane k // blocks. Neighbouring nodes then share a lane, and the tree step
  needs no shuffles. Threads take slices of blocks.
- Layer 0 is the contract's value. A decomposition adds layers for withdrawals, LTC and surrender.
- Row 0 is the empty account, the last row an account so large that the value is proportional to it, and the rows
  between are evenly spaced in y = log a. Outside those, values are linear in a.

A "column" is the [row, lane] array of one block, layer and health state.
"""
