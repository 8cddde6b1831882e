"""Where a store is: a folder, or a prefix in object storage."""

import asyncio
import errno
import json
import os
import shutil
import uuid
import zipfile
from collections.abc import AsyncIterator, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from itertools import takewhile
from pathlib import Path
from typing import Any

from zarr.abc.store import Store
from zarr.storage import FsspecStore, LocalStore, MemoryStore

from glwb_dask.errors import InputError, RunError
from glwb_dask.store.layout import PRODUCT

PARTIAL = ".partial"
INPUTS = "inputs"
"""The group that holds all but the results."""


class _DurableStore(LocalStore):
    """Each file is on disk before it takes its name. So even after a power cut, a status never precedes its values."""

    async def set(self, key: str, value: Any) -> None:
        self._check_writable()
        await asyncio.to_thread(write_durably, self.root / key, value.to_bytes())

    async def delete(self, key: str) -> None:
        existed = (self.root / key).exists()
        await super().delete(key)
        if existed:
            sync_folder((self.root / key).parent)


def sync_folder(folder: Path) -> None:
    """A name is on disk only once its folder is."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
    except PermissionError:  # Windows, or a folder that may be entered but not listed.
        return
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS):  # Not every file system does it.
            raise
    finally:
        os.close(descriptor)


def write_durably(path: Path, content: bytes) -> None:
    for folder in reversed(list(takewhile(lambda parent: not parent.is_dir(), path.parents))):
        folder.mkdir(exist_ok=True)
        sync_folder(folder.parent)
    partial = path.with_name(f".{uuid.uuid4().hex}{PARTIAL}")
    try:
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
        sync_folder(path.parent)
    finally:
        partial.unlink(missing_ok=True)


class _MemoryStore(MemoryStore):
    def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        """Zarr's own would list the keys of plan_code among those of plan."""
        return super().list_prefix(f"{prefix.rstrip('/')}/" if prefix else prefix)


class Location:
    is_in_memory = False

    def __init__(self, where: str | os.PathLike[str]) -> None:
        self.name = os.fspath(where).removeprefix("file://")
        self.is_remote = "://" in self.name
        if self.is_remote:
            self.name = self.name.rstrip("/")
            if not self.name.startswith("s3://") or self.name.count("/") < 3:
                raise InputError(f"{self.name}: a store is a folder, or s3://bucket/path.")
        elif not self.name.strip() or "\0" in self.name:
            raise InputError("the store needs a path, like results/fees.zarr.")
        self.path = self.name if self.is_remote else os.path.realpath(Path(self.name).expanduser())

    def __str__(self) -> str:
        return self.name

    @cached_property
    def files(self) -> Any:
        import fsspec

        try:
            return fsspec.filesystem("s3", use_listings_cache=False) if self.is_remote else fsspec.filesystem("file")
        except ImportError:
            raise InputError(f'{self}: S3 needs the s3 extra. Install the product as ".[s3]".') from None

    def store(self, read_only: bool) -> Store:
        if self.is_remote and self.files:
            return FsspecStore.from_url(self.path, {"use_listings_cache": False}, read_only=read_only)
        return _DurableStore(self.path, read_only=read_only)

    def attributes(self) -> dict[str, Any] | None:
        """The root attributes of one of our stores, or None if nothing is there. Anything else is refused."""
        with self.reading():
            try:
                root = json.loads(self.files.cat_file(f"{self.path}/zarr.json"))
            except (FileNotFoundError, NotADirectoryError):
                if not self.files.exists(self.path) or (self.files.isdir(self.path) and not self.files.ls(self.path)):
                    return None
                if not self.is_remote and zipfile.is_zipfile(self.path):
                    raise InputError(f"{self} is a zip file. Unzip it, and name the folder that it holds.") from None
                root = {}
            attributes = root.get("attributes", {})
            if attributes.get("product") != PRODUCT:
                raise InputError(
                    f"{self} is not a glwb-dask store, or is damaged and has lost its zarr.json. "
                    "It is left as it is: choose another path."
                )
            return dict(attributes)

    def is_consolidated(self) -> bool:
        """Whether someone has had Zarr copy every array's metadata into the root's."""
        return bool(json.loads(self.read("zarr.json")).get("consolidated_metadata"))

    def read(self, key: str) -> bytes:
        """A file of the store, or nothing if it is not there."""
        with self.reading(key), suppress(FileNotFoundError):
            return bytes(self.files.cat_file(f"{self.path}/{key}"))
        return b""

    def write(self, key: str, content: bytes) -> None:
        """In one step. With no content, the file is removed."""
        path = f"{self.path}/{key}"
        if not content:
            with suppress(FileNotFoundError):
                self.files.rm_file(path)
        elif self.is_remote:
            self.files.pipe_file(path, content)
        else:
            write_durably(Path(path), content)

    def remove_chunks_without(self, array: str, separator: str) -> None:
        """Those whose names have the other separator. They are `c.0.1`, or lie in the folder `c`."""
        for path in self.files.ls(f"{self.path}/{array}", detail=False):
            name = path.rstrip("/").rpartition("/")[2]
            if name.startswith("c.") if separator == "/" else name == "c":
                self._remove(path)

    def _remove(self, path: str) -> None:
        """fsspec's own `rm` would take a path with brackets for a pattern."""
        if self.is_remote:
            for key in self.files.find(path):
                self.files.rm_file(key)
        elif Path(path).is_dir():
            shutil.rmtree(path)
        else:
            Path(path).unlink()

    def has_chunks(self, array: str) -> bool:
        """Zarr asks for each chunk in turn, which takes long even if none was ever written."""
        with self.reading(array):
            return any(not path.endswith("/zarr.json") for path in self.files.ls(f"{self.path}/{array}", detail=False))

    def check_replaceable(self) -> None:
        """Renaming a write-protected folder succeeds, so its protection is looked at first."""
        if self.attributes() is not None and not self.is_remote:
            for path in (folder := Path(self.path), *folder.iterdir()):
                if not (path.stat().st_mode & 0o222 and os.access(path, os.W_OK)):
                    raise InputError(f"{self} is write-protected, and is left as it is. Choose another store.")

    def lost_values(self, output: str) -> InputError:
        return InputError(
            f"{self} is damaged: done cells have lost their {output}. Run its sweep again to recompute them."
        )

    @contextmanager
    def reading(self, part: str = "zarr.json") -> Iterator[None]:
        try:
            yield
        except (InputError, RunError, MemoryError):
            raise
        except Exception as error:
            if _is_access_error(error) and not isinstance(error, FileNotFoundError):
                raise InputError(f"{self} cannot be read: {error}. {self._remedy(error)}".strip()) from error
            raise InputError(
                f"{self} is damaged: {part} cannot be read ({type(error).__name__}: {error}). Nothing was changed, "
                "and its other arrays still open with zarr. Restore it from a copy, or run into a new store."
            ) from error

    @contextmanager
    def writing(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if not _is_access_error(error):
                raise
            raise RunError(
                f"{self} cannot be written: {getattr(error, 'strerror', None) or error}. What was stored is intact. "
                f"{self._remedy(error) or 'Check the file system.'} Running again then resumes."
            ) from error

    def _remedy(self, error: Exception) -> str:
        if self.is_remote:
            return "Check the network, the bucket, the credentials and AWS_ENDPOINT_URL."
        number = getattr(error, "errno", None)
        if number in (errno.ENOSPC, errno.EDQUOT):
            return "The disk or its quota is full: free some space."
        return "Check its permissions." if number in (errno.EACCES, errno.EPERM, errno.EROFS) else ""


class MemoryLocation(Location):
    """A store that lasts as long as this object."""

    is_in_memory = True

    def __init__(self) -> None:
        super().__init__("the results")
        self._content: dict[str, Any] = {}

    def store(self, read_only: bool) -> Store:
        return _MemoryStore(self._content, read_only=read_only)

    def attributes(self) -> dict[str, Any] | None:
        return json.loads(self._content["zarr.json"].to_bytes())["attributes"] if self._content else None

    def read(self, key: str) -> bytes:
        return bytes(self._content[key].to_bytes()) if key in self._content else b""

    def write(self, key: str, content: bytes) -> None:
        """Nothing resumes from this store, or extends it."""

    def has_chunks(self, array: str) -> bool:
        return any(key.startswith(f"{array}/c") for key in self._content)


def located_store(store: "str | os.PathLike[str] | Location") -> Location:
    return store if isinstance(store, Location) else Location(store)


def _is_access_error(error: Exception) -> bool:
    return isinstance(error, OSError) or type(error).__module__.startswith(("botocore", "aiohttp"))
