"""Compiled kernels on disk: one file for each signature, written whole and checked before it is loaded.

Numba's own files are an index and numbered data, written one after the other. After a full disk, the index can name
another signature's code. And nothing checks the machine code, so a damaged page of it ends the process.
"""

import hashlib
import pickle
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

_CHECKSUM_BYTES = hashlib.sha256().digest_size


class KernelFiles:
    """Those of one function. A key is Numba's, and starts with the signature."""

    def __init__(self, folder: str, stem: str, dumps: Callable[[Any], bytes]) -> None:
        self._folder = Path(folder)
        self._stem = stem
        self._dumps = dumps

    def load(self, key: tuple[Any, ...]) -> Any:
        """None if the file is missing, damaged or another's."""
        try:
            content = self._path(key).read_bytes()
        except OSError:
            return None
        checksum, pickled = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if checksum != hashlib.sha256(pickled).digest():
            return None
        saved_key, kernel = pickle.loads(pickled)
        return kernel if saved_key == key else None

    def save(self, key: tuple[Any, ...], kernel: Any) -> None:
        pickled = self._dumps((key, kernel))
        partial = self._folder / f".{uuid.uuid4().hex}.partial"
        try:
            partial.write_bytes(hashlib.sha256(pickled).digest() + pickled)
            partial.replace(self._path(key))
        finally:
            partial.unlink(missing_ok=True)

    def _path(self, key: tuple[Any, ...]) -> Path:
        return self._folder / f"{self._stem}.{hashlib.sha256(str(key).encode()).hexdigest()[:16]}.kernel"
