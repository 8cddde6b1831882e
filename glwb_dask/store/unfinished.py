"""Running totals of cells that are still pending, kept so that a run resumes within a total. No reader sees them."""

from contextlib import suppress
from pathlib import Path

from glwb_dask.store.contents import INPUTS
from glwb_dask.store.location import Location, write_durably

_KEY = f"{INPUTS}/unfinished.npz"


def load_unfinished(location: Location) -> bytes:
    if location.is_in_memory:
        return b""
    with location.reading(_KEY), suppress(FileNotFoundError):
        return bytes(location.files.cat_file(f"{location.path}/{_KEY}"))
    return b""


def save_unfinished(location: Location, content: bytes) -> None:
    """In one step. With no content, what was saved is removed."""
    if location.is_in_memory:
        return
    path = f"{location.path}/{_KEY}"
    if not content:
        with suppress(FileNotFoundError):
            location.files.rm_file(path)
    elif location.is_remote:
        location.files.pipe_file(path, content)
    else:
        write_durably(Path(path), content)
