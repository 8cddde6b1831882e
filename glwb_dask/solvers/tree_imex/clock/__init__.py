"""Stochastic variance: the fund's move over a period, from each node of ν to each."""
