"""Print the client's processor seconds per scenario in a sweep whose workers answer at once.

usage: client_cost.py SCENARIOS MOST_IN_A_BUNDLE. The window is that of 100 workers, so the client never idles.
"""

import pickle
import sys
import time

import numpy as np

import glwb_dask as glwb
from glwb_dask.sweep.running import dispatch, runner
from glwb_dask.sweep.running.task import Solved


def answer_at_once(version, pickled):
    bundle = pickle.loads(pickled)
    values = {name: np.random.default_rng().random((bundle.count, 1)) for name in bundle.outputs}
    return Solved([""] * bundle.count, [False] * bundle.count, values, 0.0)


def main() -> None:
    count, dispatch._MOST_IN_A_BUNDLE = map(int, sys.argv[1:])
    stream = runner._stream

    def timed(todo, cluster, *rest):
        cluster.census = lambda *_: 100
        start = time.process_time()
        stream(todo, cluster, *rest)
        print((time.process_time() - start) / count)

    runner._stream, dispatch.solve_bundle = timed, answer_at_once
    axes = {"q": {"start": 0, "stop": 0.1, "count": count // 1000}, "c": {"start": 0, "stop": 0.1, "count": 1000}}
    glwb.run({"grid": axes}, "client.zarr", workers=2, overwrite=True)


if __name__ == "__main__":
    main()
