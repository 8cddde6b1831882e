"""Kernels that interpret the table of events on a grid. They know no term of the contract."""
