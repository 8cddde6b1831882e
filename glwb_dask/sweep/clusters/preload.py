"""Imported by the fork server, so that every local worker starts with its libraries and kernels loaded."""

import gc
from importlib import import_module

gc.disable()
for module in ("distributed", "glwb_dask.sweep.running.task", "glwb_dask.sweep.running.solver"):
    import_module(module)
# Compiling is left to the workers, because this server would outlive a command that has nothing to solve.
if import_module("glwb_dask.solvers.compilation").is_cached("match_moments", "roll_back", "_read_off"):
    import_module("glwb_dask").value(entry_age=120)
gc.freeze()
gc.enable()
