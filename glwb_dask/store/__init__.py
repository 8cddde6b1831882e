"""The Zarr store: create, write, extend, merge, open."""
