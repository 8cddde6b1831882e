"""Sweep files, what is left to do, and running it on Dask."""
