"""Carrying policies along market paths, and reading their value at each date off one backward solve.

`market` holds the paths. `values` is the solve that they read. `kernels` apply the table of events to each path.
"""
