"""Reading a store whose cells can be put in another order, as they are when an axis gains labels between its own.

Zarr can name a chunk `c/0/1` or `c.0.1`, and an array's zarr.json says which. So the reordered chunks are written
beside the old ones under the other separator, and each array switches by the change of that one file. While it
switches, an array has the attribute NEXT_ORDER. The switch counts, for all arrays at once, when the file at ORDER_KEY
takes that number. Until then this module shows each array as it was.
"""

import json
from typing import Any

from zarr.abc.store import Store
from zarr.storage import WrapperStore

from glwb_dask.errors import InputError
from glwb_dask.store.location import INPUTS

ORDER_KEY = f"{INPUTS}/order"
"""Holds the number of times that the cells have been reordered. It is absent for none."""
NEXT_ORDER = "next_order"


def with_other_separator(metadata: dict[str, Any]) -> dict[str, Any]:
    other = {"/": ".", ".": "/"}[separator_of(metadata)]
    return metadata | {"chunk_key_encoding": {"name": "default", "configuration": {"separator": other}}}


def separator_of(metadata: dict[str, Any]) -> str:
    return str(metadata["chunk_key_encoding"]["configuration"]["separator"])


class InOneOrder(WrapperStore[Store]):
    """The store in the order that its cells had when it was opened."""

    _supports_sync_io = False
    """Or Zarr might read past `get`."""

    def __init__(self, store: Store, order: int = 0) -> None:
        super().__init__(store)
        self.order = order

    def with_read_only(self, read_only: bool = False) -> "InOneOrder":
        return InOneOrder(self._store.with_read_only(read_only), self.order)

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        content = await self._store.get(key, prototype, byte_range)
        if key.endswith("zarr.json"):
            return content and prototype.buffer.from_bytes(self._as_it_counts(content.to_bytes()))
        if self.read_only:
            latest = await self._store.get(ORDER_KEY, prototype)
            if int(latest.to_bytes() if latest else 0) != self.order:
                raise InputError("the store has been extended since it was opened, and its cells moved. Open it again.")
        return content

    def _as_it_counts(self, content: bytes) -> bytes:
        if NEXT_ORDER.encode() not in content:
            return content
        metadata = json.loads(content)
        if metadata["node_type"] != "array":
            return content
        has_switched = metadata["attributes"].pop(NEXT_ORDER, 0) <= self.order
        return json.dumps(metadata if has_switched else with_other_separator(metadata)).encode()
