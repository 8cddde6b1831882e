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
    """A parsed file. Two are equal when their numbers are, to the last bit, wherever the files were."""

    file: str
    reading: Reading = field(default=Reading(), kw_only=True)
    reference: Mapping[str, Any] | None = field(default=None, kw_only=True)
    """What reads it again from any folder. None if it came from memory."""

    def content(self) -> dict[str, Any]:
        """The numbers, as JSON can hold them."""
        raise NotImplementedError

    def _summary(self, decimals: int | None) -> str:
        summary = hashlib.sha256()
        for name, values in self.content().items():
            numbers = np.asarray(values, dtype="<f8")
            summary.update(name.encode() + ((numbers.round(decimals) if decimals else numbers) + 0.0).tobytes())
        return summary.hexdigest()[:16]

    @cached_property
    def digest(self) -> str:
        """For stores. It is rounded, because processors differ in the last bit of a logarithm."""
        return self._summary(11)

    @cached_property
    def _exact_digest(self) -> str:
        """For caches, or a result's last bits would depend on which of two near twins a process met first."""
        return self._summary(None)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SourcedTable) and self._exact_digest == other._exact_digest

    def __hash__(self) -> int:
        return hash(self._exact_digest)


@dataclass(frozen=True)
class FromFile:
    """The kind of a setting that names a file. A reader turns the name into a table first."""

    built_in: tuple[str, ...] = ()

    def parse(self, value: Any) -> SourcedTable:
        if not isinstance(value, SourcedTable):
            name = value.get("file") if isinstance(value, Mapping) else value
            raise InputError(f"the file {name!r} cannot be named here. Give it in [base] or on an axis.")
        return value

    def __str__(self) -> str:
        return ", ".join(["a file", *(f'"{name}"' for name in self.built_in)])
