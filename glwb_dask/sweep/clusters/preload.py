"""Imported by the fork server, so that every local worker starts with its libraries loaded."""

import gc
from importlib import import_module

gc.disable()
for module in ("distributed", "scipy.linalg", "glwb_dask.sweep.running.task", "glwb_dask.valuation.evaluate"):
    import_module(module)
# What Numba does before it first loads a kernel.
import_module("numba.core.registry").cpu_target.target_context.refresh()
gc.freeze()
gc.enable()
