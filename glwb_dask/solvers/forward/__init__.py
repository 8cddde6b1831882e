"""The forward engine, `monte_carlo`: policies carried along shared, quasi-random paths by the contract's own rules."""
