"""Dask clusters: one that we start here, or one that someone else started."""
