import json

from glwb_dask.cli.arguments import AsJson, Store


def command(store: Store, as_json: AsJson = False) -> None:
    """Count a store's scenarios by status, also in mid-run.

    Failures are grouped by message.
    """
    from glwb_dask.store.summary import Summary

    summary = Summary.of_store(store)
    print(json.dumps(summary.counts) if as_json else "\n".join([f"{store}: {summary}", *summary.reason_lines()]))
