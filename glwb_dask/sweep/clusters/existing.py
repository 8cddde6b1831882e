"""A Dask cluster that someone else started."""

import json
from pathlib import Path

from distributed import Client

from glwb_dask.cores import parse_count
from glwb_dask.errors import InputError
from glwb_dask.readers.cells.text import read_bytes
from glwb_dask.sweep.clusters.base import Cluster, Provider, close_quickly
from glwb_dask.sweep.clusters.versions import check_versions

_CONNECT_SECONDS = 10


def client_provider(client: Client, threads: int, wait: float) -> Provider:
    """The user's own client, which is left open."""
    if not isinstance(client, Client) or client.status != "running":
        raise InputError(f"client should be a running distributed.Client, not {client!r}.")
    cluster = Cluster(client, parse_count("threads", threads), cores_reserved=False, wait=wait)
    check_versions(client)
    return Provider(lambda *_: cluster)


def scheduler_provider(address: str | None, file: Path | None, threads: int, wait: float) -> Provider:
    """TLS credentials come from Dask's own configuration."""
    if file:
        try:
            address = json.loads(read_bytes(file))["address"]
        except (json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError):
            raise InputError(f"{file}: this is not a file written by `dask scheduler --scheduler-file`.") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except Exception as error:
        raise InputError(
            f"cannot connect to the scheduler at {address}: {error.__cause__ or error}. "
            "Check the address and, for tls://, distributed.comm.tls in Dask's configuration."
        ) from None
    try:
        provider = client_provider(client, threads, wait)
    except BaseException:
        close_quickly(client)
        raise
    provider.callback(close_quickly, client)
    return provider
