"""Forks a scheduler, a worker or a client for each line that it reads, and prints its id. That is quicker than a start.

usage: forker.py PORT SWEEP, with lines like "client 0.zarr"
"""

import asyncio
import os
import sys
from importlib import import_module

from distributed import Client, Scheduler, Worker

import glwb_dask as glwb

PORT, SWEEP = int(sys.argv[1]), sys.argv[2]
ADDRESS = f"tcp://127.0.0.1:{PORT}"
LOOPBACK = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}


async def serve(role):
    server = Scheduler(port=PORT, **LOOPBACK) if role == "scheduler" else Worker(ADDRESS, nthreads=1, **LOOPBACK)
    async with server:
        await server.finished()


def play(role, store):
    for stream in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    if role == "client":
        glwb.run(SWEEP, store, Client(ADDRESS, timeout=3), wait=3)
    else:
        asyncio.run(serve(role))


glwb.value()
import_module("glwb_dask.sweep.running.runner")
for line in sys.stdin:
    if child := os.fork():
        print(child, flush=True)
        continue
    try:
        play(*line.split())
    finally:
        os._exit(0)
