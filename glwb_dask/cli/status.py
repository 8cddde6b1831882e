import json
from typing import TYPE_CHECKING

from glwb_dask.cli.arguments import AsJson, Store, show

if TYPE_CHECKING:
    from glwb_dask.store.location import Location
    from glwb_dask.sweep.batch.array_status import ArrayStatus


def command(store: Store, as_json: AsJson = False) -> None:
    """Count a store's scenarios by status, also in mid-run.

    Failures are grouped by message. The shards of a job array are shown as waiting, running, finished or dead.
    """
    from glwb_dask.store.location import Location
    from glwb_dask.store.summary import Summary

    summary = Summary.of_store(store)
    array = _array_status(Location(store)) if summary.counts["pending"] else None
    if as_json:
        print(json.dumps(summary.counts | ({"shards": array.as_json()} if array else {})))
    else:
        show(f"{store}: {summary}", *summary.reason_lines(), *(array.lines() if array else []))


def _array_status(location: "Location") -> "ArrayStatus | None":
    from glwb_dask.sweep.batch.array_status import ArrayStatus

    return ArrayStatus.of(location)


def array_lines(location: "Location") -> list[str]:
    return [f"  {line}" for line in array.lines()] if (array := _array_status(location)) else []
