"""Which release computed what, in a store that outlives a change of the numerics."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from glwb_dask.errors import listed
from glwb_dask.store.layout import PRODUCT, Layout

RELEASE, EARLIER, LATEST = "release", "earlier_releases", -1
"""The array holds each cell's key in the attribute, or LATEST for the release that last wrote the store."""


def release_name(attrs: dict[str, Any]) -> str:
    return f"{PRODUCT} {attrs['versions'][PRODUCT]} (numerics {attrs['numerics_version']})"


def earlier_releases(stored: Layout, wanted: Layout) -> dict[str, Any]:
    """The attribute, once `wanted` has gone into the store. It is absent while one version of the numerics did all."""
    earlier = dict(stored.attrs.get(EARLIER, {}))
    if stored.attrs["numerics_version"] != wanted.attrs["numerics_version"]:
        earlier[str(len(earlier))] = {"name": release_name(stored.attrs), "outputs": list(stored.outputs)}
    return {EARLIER: earlier} if earlier else {}


def who_computed_what(attrs: dict[str, Any], outputs: Iterable[str], releases: np.ndarray) -> str:
    """`releases` are those of the cells that are done."""
    parts = []
    for key, release in attrs[EARLIER].items():
        added = [name for name in outputs if name not in release["outputs"]]
        if count := int((releases == int(key)).sum()):
            parts.append(f"{count:,} by {release['name']}" + (f", but for their {listed(added)}" if added else ""))
    parts += [f"{count:,} by {release_name(attrs)}"] if (count := int((releases == LATEST).sum())) else []
    return f"Scenarios done: {'; '.join(parts) or 'none'}."
