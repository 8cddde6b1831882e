"""Numba kernels on plain arrays.

Values are held as [block, layer, health, row, lane].

- Each thread has a slice of consecutive rate nodes, in n blocks of its own. Its k-th node lies in block k mod n,
  lane k // n. Neighbouring nodes then share a lane, and the tree step needs no shuffles. Threads exchange only
  their lowest and highest node.
- Layer 0 is the contract's value. A decomposition adds layers for withdrawals, LTC and surrender.
- Row 0 is the empty account, the last row an account so large that the value is proportional to it, and the rows
  between are evenly spaced in y = log a. Outside those, values are linear in a.

A "column" is the [row, lane] array of one block, layer and health state.
"""
