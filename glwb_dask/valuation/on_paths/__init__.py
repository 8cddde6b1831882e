"""Outputs from the forward engine: for many policies at once, and for one alone."""
