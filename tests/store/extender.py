"""Kills a process that extends a store, at a random moment, once for each line that it reads. Forks start at once."""

import os
import random
import signal
import sys
import time
import warnings

from glwb_dask.store.location import Location
from glwb_dask.store.writer import open_writer
from glwb_dask.sweep.defining.file import load_sweep
from glwb_dask.sweep.planning.storage import inputs_of, layout_of

warnings.simplefilter("ignore")
sweep = load_sweep(sys.argv[1])
layout = layout_of(sweep)
random.seed(0)
longest = None
for store in map(str.strip, sys.stdin):
    start = time.monotonic()
    if not (child := os.fork()):
        with open_writer(Location(store), layout, inputs_of(sweep)):
            os._exit(0)
    if longest:  # The first is left alone, to time it.
        time.sleep(random.uniform(0, longest))
        os.kill(child, signal.SIGKILL)
    was_killed = os.WIFSIGNALED(os.waitpid(child, 0)[1])
    longest = longest or time.monotonic() - start
    print("killed" if was_killed else "ended", flush=True)
