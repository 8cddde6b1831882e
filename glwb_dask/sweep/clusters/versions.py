"""Every worker must have the client's version."""

from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from distributed import Client

from glwb_dask._version import product_version
from glwb_dask.errors import InputError
from glwb_dask.sweep.clusters.base import in_background

_ANSWER_SECONDS = 8


class WrongVersion(InputError):
    pass


def wrong_version(worker: str, theirs: str, ours: str) -> WrongVersion:
    return WrongVersion(f"{worker} has glwb-dask version {theirs}, and the client {ours}. Install the same on all.")


def check_versions(client: Client) -> None:
    """Before any work. Each task checks again, for workers that join later or do not answer now."""

    def installed_version() -> str:  # Nested, so that it is sent whole and runs where the product is missing.
        try:
            from glwb_dask import _version

            return _version.product_version() if hasattr(_version, "product_version") else _version.__version__
        except Exception:
            return "none"

    def answer(question: "Future[Any]") -> Any:
        with suppress(TimeoutError, OSError):
            return question.result(_ANSWER_SECONDS)
        question.cancel()
        return None

    of_workers = in_background(client, lambda: client.run(installed_version, on_error="ignore"))
    of_scheduler = in_background(client, lambda: client.run_on_scheduler(installed_version))
    for worker, version in (answer(of_workers) or {}).items():
        if version != product_version():
            raise wrong_version(f"the worker at {worker}", version, product_version())
    if answer(of_scheduler) == "none":
        raise wrong_version("the scheduler", "none", product_version())
