"""Numba kernels on plain arrays.

Values are held as [phase, layer, health, row × block, lane].

- A phase is a stage of the contract. There is one, unless the start of withdrawals is chosen.
- Layer 0 is the contract's value, which makes every choice. Other layers follow it, and collect some of its cash flows.
- Row 0 is the empty account, the last row an account so large that the value is proportional to it, and the rows
  between are evenly spaced in y = log a. Outside those, values are linear in a.
- The rate nodes of a row lie side by side, in blocks of eight lanes. With deterministic rates the lanes hold
  health states that are paid alike, and the kernels take each such plane for one state.

A "plane" is the [row × block, lane] array of one phase, layer and health state. A "column" is one block of it.
"""
