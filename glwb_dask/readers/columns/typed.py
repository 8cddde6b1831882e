"""Tables whose columns have types already: a DataFrame, a Parquet file, or a folder of its parts."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from glwb_dask.errors import InputError, listed
from glwb_dask.readers.cells.sheet import Row, Sheet
from glwb_dask.readers.columns.long_table import Arrow, Columns, LongTable, refuse_size
from glwb_dask.readers.finding.table import Table

_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"
_VERSIONED = {"Delta Lake": "**/_delta_log", "Hudi": "**/.hoodie", "Iceberg": "**/*.metadata.json"}


def from_frame(frame: Any) -> LongTable:
    frame = frame if frame.ndim == 2 else frame.to_frame()
    if any(name and name not in frame for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    refuse_size("the DataFrame", len(frame))

    def column(at: int) -> Arrow:
        try:
            return _plain(pa.array(frame.iloc[:, at], from_pandas=True))
        except (pa.ArrowException, OverflowError):  # Numbers among text.
            return pa.array(frame.iloc[:, at].astype("string").fillna("").tolist(), pa.large_string())

    def load(positions: Collection[int]) -> Columns:
        return Columns({at: column(at) for at in positions}, np.arange(1, len(frame) + 1))

    return LongTable(_named_head("the DataFrame", list(frame.columns)), load)


def from_parquet(path: Path) -> LongTable:
    parts = [_Part(file, path) for file in _files_of(path)]
    names = parts[0].names
    for part in parts:
        if sorted(part.names) != sorted(names):
            raise InputError(
                f"{path.name}: its part {part.name} has the columns {listed(part.names)}, "
                f"and {parts[0].name} has {listed(names)}."
            )
    rows = sum(part.rows for part in parts)
    refuse_size(path.name, rows)

    def load(positions: Collection[int]) -> Columns:
        wanted = {at: (names[at], names[:at].count(names[at])) for at in positions}
        tables = [part.table(wanted) for part in parts]
        with _reading(path.name):
            whole = pa.concat_tables(tables, promote_options="permissive")
            return Columns(dict(zip(wanted, map(_plain, whole.columns), strict=True)), np.arange(1, rows + 1))

    head = _named_head(path.name, names)
    if path.is_dir():
        head.facts["Parts"] = f"{len(parts):,}"
    return LongTable(head, load)


def _files_of(path: Path) -> list[Path]:
    """Writers mark what is no part, like _SUCCESS, by its first letter."""
    if not path.is_dir():
        return [path]
    for kind, log in _VERSIONED.items():
        if any(path.glob(log)):
            raise InputError(
                f"{path}: this is a table of {kind}, whose files also hold its deleted and replaced rows. "
                "Export it to plain Parquet or CSV."
            )
    files = [file for file in sorted(path.rglob("*")) if file.is_file()]
    parts = [file for file in files if not any(name[0] in "._" for name in file.relative_to(path).parts)]
    if not parts:
        raise InputError(f"{path}: this folder holds no Parquet files.")
    return parts


class _Part:
    """One Parquet file, with the columns that stand outside its data."""

    def __init__(self, file: Path, root: Path) -> None:
        self.name = file.name
        self._path = file
        with _reading(self.name), parquet.ParquetFile(file) as opened:
            schema = opened.schema_arrow
            self.rows: int = opened.metadata.num_rows
        # pandas keeps an evenly spaced index as its two ends.
        indexes = (schema.pandas_metadata or {}).get("index_columns", [])
        self._ranges = {index["name"]: index for index in indexes if isinstance(index, dict) and index["name"]}
        folders = file.relative_to(root).parts[:-1]
        self._partitions = dict(unquote(folder).split("=", 1) for folder in folders if "=" in folder)
        self._stored_names: list[str] = schema.names
        outside = [name for name in [*self._ranges, *self._partitions] if name not in schema.names]
        self.names = [*schema.names, *outside]

    def table(self, wanted: dict[int, tuple[str, int]]) -> Any:
        """`wanted` has each column's name, and how many of that name come before it."""
        stored = {name for name, _ in wanted.values()} & set(self._stored_names)
        with _reading(self.name), parquet.ParquetFile(self._path) as opened:
            read = opened.read(sorted(stored))
            places = read.schema.get_all_field_indices
            columns = {
                str(at): _plain(read.column(places(name)[twins])) if name in stored else self._outside_column(name)
                for at, (name, twins) in wanted.items()
            }
        return pa.table(columns)

    def _outside_column(self, name: str) -> Arrow:
        if name in self._partitions:
            value = self._partitions[name]
            return pa.repeat(pa.scalar("" if value == _NULL_PARTITION else value, pa.large_string()), self.rows)
        index = self._ranges[name]
        labels = np.arange(index["start"], index["stop"], index["step"])
        if len(labels) != self.rows:
            raise InputError(f"{self.name}: its index {name} was saved for other rows. Save it as a column.")
        return pa.array(labels)


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{name}: the Parquet file is damaged ({error}).") from None


def _named_head(name: str, titles: list[Any]) -> Table:
    header = Row(0, [str(title).strip() for title in titles])
    return Table(Sheet(name, [header], in_memory=True), [header], [[title] for title in header.cells], [], [])


def _plain(column: Arrow) -> Arrow:
    """In one piece, without a dictionary."""
    kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
    column = column.cast(kind)
    if pa.types.is_string(kind) or pa.types.is_string_view(kind):
        column = column.cast(pa.large_string())
    return column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
