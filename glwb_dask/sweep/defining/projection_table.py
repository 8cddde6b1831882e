"""`[projection]`, gathered from a sweep file and those that it extends."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from glwb_dask.errors import located
from glwb_dask.model.projection import Projection
from glwb_dask.readers.options import plain_key

_FILES = ("equity", "bonds", "rate", "variance")


class ProjectionTable:
    """A path is relative to the file that has it."""

    def __init__(self) -> None:
        self.where = ""
        self._typed: dict[str, Any] = {}
        self._folders: dict[str, Path] = {}

    def add(self, typed: Mapping[str, Any], where: str, folder: Path) -> None:
        """Files take the place of an inherited generator, and a generator that of inherited files."""
        own = {plain_key(key): value for key, value in typed.items()}
        replaced = _FILES if "generate" in own else ("generate",) if "equity" in own else ()
        self.where = where
        self._typed = {key: value for key, value in self._typed.items() if key not in replaced} | own
        self._folders |= dict.fromkeys(own, folder)

    def read(self) -> Projection | None:
        if not self.where:
            return None
        from glwb_dask.readers.paths.projection import read_projection  # Arrow is slow to load.

        with located(self.where):
            return read_projection(self._typed, self._folders)
