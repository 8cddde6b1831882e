"""One scenario to numbers. Nothing here knows of Dask, Zarr or files."""
