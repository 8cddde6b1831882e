"""Creating and extending a store's arrays, in steps that each leave it whole."""

import shutil
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.abc.store import Store
from zarr.codecs import Crc32cCodec, ZstdCodec
from zarr.storage import MemoryStore, StorePath

from glwb_dask.store.contents import GROWING, Contents, dims_of
from glwb_dask.store.layout import Coordinate, Layout, Status
from glwb_dask.store.location import INPUTS, PARTIAL, Location, sync_folder
from glwb_dask.store.order import separator_of
from glwb_dask.store.releases import LATEST, RELEASE

CHUNKS_AT_ONCE = 8
_LABELS_PER_CHUNK = 2**16
_STATUS_ATTRS = {
    "long_name": "Status",
    "flag_values": [status.value for status in Status],
    "flag_meanings": " ".join(status.name.lower() for status in Status),
}


def create(location: Location, layout: Layout, inputs: dict[str, Any]) -> None:
    """A new store, in place of any that is there."""
    if location.is_in_memory:
        _fill(location.store(False), layout, inputs)
        return
    if location.is_remote:
        # Object storage has no rename. The mark tells a later run that it may start over.
        _write_group(location.store(False), "", _root_attrs(layout) | {"creating": True})
        for key in location.files.find(location.path):
            if not location.path.endswith(key.removesuffix("/zarr.json")):
                location.files.rm_file(key)
        _fill(location.store(False), layout, inputs)
        return
    folder = Path(location.path)
    new, old = (folder.with_name(f".{folder.name}.{stage}{PARTIAL}") for stage in ("new", "old"))
    try:
        for leftover in (new, old):
            shutil.rmtree(leftover, ignore_errors=True)
        _fill(Location(new).store(False), layout, inputs)
        if folder.exists():
            folder.rename(old)
        new.rename(folder)
        sync_folder(folder.parent)
        shutil.rmtree(old, ignore_errors=True)
    finally:
        shutil.rmtree(new, ignore_errors=True)


def _fill(store: Store, layout: Layout, inputs: dict[str, Any]) -> None:
    for name, coordinate in layout.coords.items():
        _add_coordinate(store, layout.array_name(name), coordinate)
    _add_variable(store, layout, "status", (), "int8", 0, _STATUS_ATTRS)
    _add_variable(store, layout, "message", (), str, "", {"long_name": "Why a scenario failed or is infeasible"})
    for name, output in layout.outputs.items():
        _add_variable(store, layout, name, output.inner_dims, "float64", np.nan, output.attrs)
    _write_group(store, INPUTS, inputs)
    _write_group(store, "", _root_attrs(layout))


def recover(contents: Contents) -> None:
    """Undo what a killed writer left half done, and drop consolidated metadata, which would go out of date."""
    location = contents.location
    if location.is_consolidated():
        describe(contents, {})
    for name, array in contents.arrays.items():
        if dims_of(array) != tuple(getattr(array.metadata, "dimension_names", None) or ()):
            contents.arrays[name] = save(reshaped(array, contents.sizes, set()))
        if array.shape:
            location.remove_chunks_without(array.path, separator_of(array.metadata.to_dict()))
    if not location.is_remote:
        for leftover in Path(location.path).rglob(f".*{PARTIAL}"):
            leftover.unlink()


def mark_release(contents: Contents, cells: np.ndarray, key: int) -> None:
    """Record the outgoing release for those `cells` that have none. It counts once the root attributes list it."""
    layout, array = contents.layout, contents.arrays.get(RELEASE)
    releases = np.full(layout.shape, LATEST, dtype="int16") if array is None else contents.read(RELEASE)
    if array is None:
        attrs = {"long_name": f"Key in the attribute earlier_releases, or {LATEST} for the latest release"}
        array = _add_variable(contents.store, layout, RELEASE, (), "int16", LATEST, attrs)
    array[...] = np.where(cells.reshape(layout.shape) & (releases == LATEST), key, releases)
    contents.arrays[RELEASE] = array


def describe_cases(contents: Contents, layout: Layout) -> None:
    """Add the coordinates of settings that cases are about to vary. They count once the root attributes list them."""
    for name in layout.coords.keys() - contents.layout.coords.keys():
        _add_coordinate(contents.store, name, layout.coords[name])
    for name in contents.arrays.keys() - layout.coords.keys():
        contents.arrays[name].update_attributes({"coordinates": layout.describing_arrays()})
    _write_group(contents.store, "", _root_attrs(layout))


def extend(contents: Contents, layout: Layout, inputs: dict[str, Any]) -> None:
    """Append labels and add outputs. The caller has set to pending each cell that this leaves incomplete.

    Arrays cannot all change shape at once, and xarray refuses a store whose arrays disagree on a dimension's length.
    So each array first moves to a longer dimension of another name, and once all have, takes the old name back.
    """
    stored, store, arrays = contents.layout, contents.store, dict(contents.arrays)
    sizes = {dim: len(layout.coords[dim].values) for dim in contents.sizes}
    growing = {dim for dim, size in contents.sizes.items() if sizes[dim] > size}
    known = contents.inputs()
    if (inputs := inputs | {"tables": known["tables"] | inputs["tables"]}) != known:
        _write_group(store, INPUTS, inputs)
    moved = [name for name, array in arrays.items() if growing & set(dims_of(array))]
    for name in moved:
        arrays[name] = reshaped(arrays[name], sizes, growing)
    for name, coordinate in stored.coords.items():
        if name in moved or (name == "value" and layout.keys(coordinate.dims) != stored.keys(coordinate.dims)):
            write_labels(arrays[name], layout.coords[name].values)
    for name in moved:
        save(arrays[name])
    for name in moved:
        save(reshaped(arrays[name], sizes, set()))
    for name in layout.coords.keys() - stored.coords.keys():
        _add_coordinate(store, layout.array_name(name), layout.coords[name])
    for name in layout.outputs.keys() - stored.outputs.keys():
        _add_variable(
            store, layout, name, layout.outputs[name].inner_dims, "float64", np.nan, layout.outputs[name].attrs
        )
    if _root_attrs(layout) != _root_attrs(stored):
        _write_group(store, "", _root_attrs(layout))


def describe(contents: Contents, attrs: dict[str, Any]) -> None:
    """Set some of the store's attributes."""
    _write_group(contents.store, "", _root_attrs(contents.layout) | attrs)


def _root_attrs(layout: Layout) -> dict[str, Any]:
    names = {
        "dimensions": list(layout.dims),
        "outputs": list(layout.outputs),
        "coordinate_names": sorted(map(layout.array_name, layout.coords)),
    }
    return layout.attrs | names


def _write_group(store: Store, path: str, attrs: dict[str, Any]) -> None:
    metadata = zarr.create_group(MemoryStore()).metadata
    zarr.Group(zarr.AsyncGroup(metadata, StorePath(store, path))).update_attributes(attrs)


def _unsaved(store: Store, name: str, **description: Any) -> zarr.Array:
    """An array whose chunks can be written before readers learn that it exists."""
    # The checksum turns a damaged chunk into an error instead of wrong numbers.
    template = zarr.create_array(MemoryStore(), compressors=[ZstdCodec(level=1), Crc32cCodec()], **description)
    return zarr.Array.from_dict(StorePath(store, name), template.metadata.to_dict())


def reshaped(array: zarr.Array, sizes: dict[str, int], growing: set[str]) -> zarr.Array:
    dims = dims_of(array)
    changes: Any = {
        "shape": tuple(sizes[dim] for dim in dims),
        "dimension_names": tuple(dim + GROWING * (dim in growing) for dim in dims),
    }
    return zarr.Array.from_dict(array.store_path, array.metadata.to_dict() | changes)


def save(array: zarr.Array, further_attrs: dict[str, Any] | None = None) -> zarr.Array:
    """Its zarr.json."""
    metadata: Any = array.metadata.to_dict() | {"attributes": {**array.attrs, **(further_attrs or {})}}
    return zarr.Array.from_dict(array.store_path, metadata).update_attributes({})


def write_labels(array: zarr.Array, labels: np.ndarray) -> None:
    # Even a chunk of zeros is written, so that a missing one shows as damage.
    zarr.Array(zarr.AsyncArray(array.metadata, array.store_path, {"write_empty_chunks": True}))[...] = labels  # type: ignore


def _add_coordinate(store: Store, name: str, coordinate: Coordinate) -> None:
    labels = coordinate.values
    array = _unsaved(
        store,
        name,
        shape=labels.shape,
        chunks=(_LABELS_PER_CHUNK if len(labels) > 256 else 1024,) if labels.ndim == 1 else (32, 256),
        dtype=str if labels.dtype == object else labels.dtype,
        fill_value=np.nan if labels.dtype.kind == "f" else None,
        dimension_names=coordinate.dims,
        attributes=coordinate.attrs,
    )
    write_labels(array, labels)
    save(array)


def _add_variable(
    store: Store, layout: Layout, name: str, inner_dims: tuple[str, ...], dtype: Any, fill: Any, attrs: dict[str, Any]
) -> zarr.Array:
    described = layout.describing_arrays()
    array = _unsaved(
        store,
        name,
        shape=layout.sizes(layout.dims + inner_dims),
        chunks=layout.chunks(inner_dims),
        dtype=dtype,
        fill_value=fill,
        dimension_names=layout.dims + inner_dims,
        attributes=attrs | ({"coordinates": described} if described else {}),
    )
    return save(array)
