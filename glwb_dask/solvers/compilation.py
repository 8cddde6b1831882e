"""Compile kernels once per machine type, into a cache that cannot go stale.

Numba's own cache sits beside the source (often read-only), notices changes only in a kernel's own file, and keeps
one index for all processor types, which nodes sharing a home folder race on. So the folder is named after a digest
of all solver sources, the library versions and the processor.
"""

import getpass
import hashlib
import os
import sys
import tempfile
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding
import numba
from numba.core.caching import FunctionCache
from numba.core.codegen import get_host_cpu_features

from glwb_dask.errors import Note
from glwb_dask.solvers.linking import CompilerOfPart, CompilerOfWhole

_Function = TypeVar("_Function", bound=Callable[..., Any])
# Kernels never allocate. Without reference counts, threads do not contend for their shared arrays' counters.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_FEATURES = numba.config.__dict__.get("CPU_FEATURES")
_FEATURES = get_host_cpu_features() if _FEATURES is None else _FEATURES
HAS_WIDE_VECTORS = "+avx512f" in _FEATURES


def _build_name() -> str:
    processor = numba.config.__dict__.get("CPU_NAME") or llvmlite.binding.get_host_cpu_name()
    digest = hashlib.sha256(f"{sys.version} {numba.__version__} {_FEATURES}".encode())
    for source in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(source.read_bytes())
    return f"{processor}-{digest.hexdigest()[:16]}"


@cache
def cache_folder() -> Path | None:
    """The first usable of $NUMBA_CACHE_DIR, the user's cache folder and a private temporary one."""
    roots: list[Callable[[], Path]] = [
        lambda: Path(os.environ["NUMBA_CACHE_DIR"]) / "glwb-dask",
        lambda: Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "glwb-dask",
        lambda: Path(tempfile.gettempdir()) / f"glwb-dask-{getpass.getuser()}",
    ]
    for find_root in roots:
        try:
            root = find_root()
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The cache holds machine code, so a folder that someone else planted is not used.
            if hasattr(os, "getuid") and root.stat().st_uid != os.getuid():
                continue
            folder = root / _build_name()
            folder.mkdir(exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
        except (OSError, KeyError, RuntimeError):
            continue
    return None


def _for_other_kernels(function: _Function, **options: Any) -> _Function:
    options |= _OPTIONS | {"no_cpython_wrapper": True, "pipeline_class": CompilerOfPart}
    compiled = numba.njit(**options)(function)
    if template_for := getattr(compiled, "get_call_template", None):
        # Or Numba would compile the function again for each constant that it is passed.
        compiled.get_call_template = lambda given, named: template_for(tuple(map(numba.types.unliteral, given)), named)
    return cast(_Function, compiled)


def kernel(function: _Function) -> _Function:
    """Compile a function that other kernels call. Python cannot: that would add much to the compile time."""
    return _for_other_kernels(function)


def inlined_kernel(function: _Function) -> _Function:
    """Compile a small function into each of its callers."""
    return _for_other_kernels(function, forceinline=True)


class _ForgivingCache(FunctionCache):
    """A cache that is damaged, full or read-only costs a compilation, never a solve."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # Unpickling a damaged file can raise anything.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception as error:
            message = (
                f"compiled kernels cannot be saved in {cache_folder()} ({getattr(error, 'strerror', None) or error}), "
                "so each start compiles them. Free some space, or set NUMBA_CACHE_DIR."
            )
            warnings.warn(message, Note, stacklevel=1)


def cached_kernel(function: _Function) -> _Function:
    """Compile a function that Python calls. Its cached code includes the kernels that it calls."""
    compiled = numba.njit(**_OPTIONS, pipeline_class=CompilerOfWhole)(function)
    if (folder := cache_folder()) is not None and not numba.config.__dict__["DISABLE_JIT"]:
        # Numba reads the folder as it makes a cache, so the user's own kernels are not affected.
        previous, numba.config.__dict__["CACHE_DIR"] = numba.config.__dict__["CACHE_DIR"], str(folder)
        with suppress(RuntimeError, OSError):  # Even a folder cannot be made over a quota.
            compiled._cache = _ForgivingCache(function)
        numba.config.__dict__["CACHE_DIR"] = previous
    return cast(_Function, compiled)
