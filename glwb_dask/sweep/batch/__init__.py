"""HPC schedulers: fleets of Dask workers, and job arrays of shards."""
