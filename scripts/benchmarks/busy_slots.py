"""Print how many of 1,000 sleeping slots one client keeps busy, from the call of `glwb.run` to its return."""

import pickle
import sys
import time

import numpy as np
from distributed import Client, LocalCluster

import glwb_dask as glwb
from glwb_dask.sweep.running import dispatch
from glwb_dask.sweep.running.task import Solved

WORKERS, THREADS, SECONDS = 4, 250, 0.023


def sleep_instead(version, pickled):
    bundle = pickle.loads(pickled)
    time.sleep(taken := bundle.count * SECONDS)
    values = {name: np.random.default_rng().random((bundle.count, 1)) for name in bundle.outputs}
    return Solved([""] * bundle.count, [False] * bundle.count, values, taken)


def main(count: int = 4_000_000) -> None:
    dispatch.solve_bundle = sleep_instead
    axes = {"q": {"start": 0, "stop": 0.1, "count": count // 1000}, "c": {"start": 0, "stop": 0.1, "count": 1000}}
    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            n_workers=WORKERS,
            threads_per_worker=THREADS,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            **local,
        ) as cluster,
        Client(cluster) as client,
    ):
        start = time.perf_counter()
        glwb.run({"grid": axes}, "slots.zarr", client, overwrite=True)
        print(f"{count * SECONDS / (time.perf_counter() - start):.0f} of {WORKERS * THREADS} slots busy")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
