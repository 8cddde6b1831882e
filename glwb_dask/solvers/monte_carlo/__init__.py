"""Simulation of the same model: an independent check that shares none of the solver's numerics."""
