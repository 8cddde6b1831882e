"""Writing a file that the user named."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from glwb_dask.errors import COMMAND, InputError, listed
from glwb_dask.terminal import printable

PICTURE_SUFFIXES = (".png", ".svg", ".pdf")


def check_suffix(path: Path, suffixes: Collection[str], option: str = "--to") -> None:
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{option} {path}: the name should end in {listed(suffixes)}.")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary file that takes the name `path` once it is whole."""
    partial = path.with_name(f".{path.stem}.partial{path.suffix.lower()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield partial
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror or error}.") from None
    if COMMAND.get():
        print(printable(f"Wrote {path}"))
