"""Tables that came from a user's file."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from glwb_dask.errors import InputError


class Reading(NamedTuple):
    """What was made of a file, in words."""

    line: str = ""
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class SourcedTable:
    """A parsed file. Two are equal when their numbers are, wherever the files were."""

    file: str
    reading: Reading = field(default=Reading(), kw_only=True)

    def content(self) -> dict[str, Any]:
        """The numbers, as JSON can hold them."""
        raise NotImplementedError

    @cached_property
    def digest(self) -> str:
        summary = hashlib.sha256()
        for name, values in self.content().items():
            # Rounded, because processors differ in the last bit of a logarithm.
            summary.update(name.encode() + (np.round(np.asarray(values, dtype="<f8"), 11) + 0.0).tobytes())
        return summary.hexdigest()[:16]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SourcedTable) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)


class FromFile:
    """The kind of a setting that names a file. A reader turns the name into a table first."""

    def parse(self, value: Any) -> SourcedTable:
        if not isinstance(value, SourcedTable):
            name = value.get("file") if isinstance(value, Mapping) else value
            raise InputError(f"the file {name!r} cannot be named here. Give it in [base] or on an axis.")
        return value

    def __str__(self) -> str:
        return "a file"
