"""Results as users get them: a dataset on which every xarray method works."""

import json
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from glwb_dask.store.releases import RELEASE


class NestedAttribute(dict[str, Any]):
    """A dict that NetCDF, which has no nested attributes, saves as its JSON text."""

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.array(json.dumps(self))


# xarray lets only text, lists and numbers through to a NetCDF library, which then calls __array__.
numbers.Number.register(NestedAttribute)


class _LazyText(BackendArray):
    """Zarr's strings as Python objects, which xarray can fill and save, and still read only when they are used."""

    def __init__(self, variable: xr.Variable, has_any: Callable[[], bool]) -> None:
        self._variable, self._has_any, self.shape, self.dtype = variable, has_any, variable.shape, np.dtype(object)

    def __getitem__(self, key: Any) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        part = self._variable[key]
        return np.asarray(part.values).astype(object) if self._has_any() else np.full(part.shape, "", dtype=object)


def lazy_text(variable: xr.Variable, has_any: Callable[[], bool]) -> xr.Variable:
    return xr.Variable(variable.dims, indexing.LazilyIndexedArray(_LazyText(variable, has_any)), variable.attrs)


def as_plain(results: xr.Dataset) -> xr.Dataset:
    """Text takes part in no arithmetic, so `message` becomes a coordinate."""
    attrs = {
        name: NestedAttribute(value) if isinstance(value, dict) else value for name, value in results.attrs.items()
    }
    return results.set_coords([name for name in ("message", RELEASE) if name in results]).assign_attrs(attrs)
