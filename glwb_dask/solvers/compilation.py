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
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding
import numba

from glwb_dask.errors import Note
from glwb_dask.solvers.compiling_notice import announce_compilations

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Tuple = TypeVar("_Tuple")
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
_TRIED_VERSIONS = ("0.61", "0.68")
"""The oldest and the newest, as in pyproject.toml. Numba's private parts are the same in both."""
_VERSION = tuple(int(part) for part in numba.__version__.split(".")[:2])
_OLDEST, _NEWEST = (tuple(map(int, version.split("."))) for version in _TRIED_VERSIONS)
_SETTINGS = vars(numba.config)
USES_INTERNALS = _OLDEST <= _VERSION <= _NEWEST and not (os.environ.get("GLWB_PLAIN_NUMBA") or _SETTINGS["DISABLE_JIT"])
"""Without them the numbers are the same, and compiling and solving take longer."""
if not _OLDEST <= _VERSION <= _NEWEST:
    warnings.warn(
        f"Numba {numba.__version__} has not been tried with this release. The numbers are the same, but solves are "
        "several times slower, and each process compiles its kernels anew. "
        f"Install a Numba from {_TRIED_VERSIONS[0]} to {_TRIED_VERSIONS[1]}.",
        Note,
        stacklevel=1,
    )
_FEATURES = _SETTINGS["CPU_FEATURES"]
_FEATURES = llvmlite.binding.get_host_cpu_features().flatten() if _FEATURES is None else _FEATURES
HAS_WIDE_VECTORS = "+avx512f" in _FEATURES


def _build_name() -> str:
    processor = _SETTINGS["CPU_NAME"] or llvmlite.binding.get_host_cpu_name()
    build = sys.version, numba.__version__, _FEATURES, _SETTINGS["BOUNDSCHECK"]
    digest = hashlib.sha256(repr(build).encode())
    package = Path(__file__).parents[1]
    read_by_kernels = [package / f"model/events/{name}.py" for name in ("cells", "formulas", "recording")]
    for source in sorted([*(package / "solvers").rglob("*.py"), *read_by_kernels]):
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


def is_cached(*kernel_names: str) -> bool:
    folder = cache_folder()
    return bool(USES_INTERNALS and folder and all(any(folder.rglob(f"*.{name}-*.kernel")) for name in kernel_names))


if USES_INTERNALS:
    announce_compilations(cache_folder)


def _for_other_kernels(function: _Function, **options: Any) -> _Function:
    if not USES_INTERNALS:
        return cast(_Function, numba.njit(**_OPTIONS)(function))
    from glwb_dask.solvers.numba_internals import compile_part

    return cast(_Function, compile_part(function, **options, **_OPTIONS))


def kernel(function: _Function) -> _Function:
    """Compile a function that other kernels call. Python cannot: that would add much to the compile time."""
    return _for_other_kernels(function, forceinline=False)  # Left unsaid, it would be as its first caller has it.


def inlined_kernel(function: _Function) -> _Function:
    """Compile a small function into each of its callers."""
    return _for_other_kernels(function, forceinline=True)


def _by_address() -> Any:
    if not USES_INTERNALS:
        return inlined_kernel(lambda named_tuple: named_tuple)
    from glwb_dask.solvers.numba_addresses import address_of_tuple

    return address_of_tuple


by_address: Callable[[_Tuple], _Tuple] = _by_address()
"""For a named tuple that Python gave a kernel, and that it hands on to others. The result has the same fields."""


def cached_kernel(function: _Function) -> _Function:
    """Compile a function that Python calls. Its cached code includes the kernels that it calls."""
    return _for_python(function, is_compact=False)


def cached_recursion(function: _Function) -> _Function:
    """The same for one with many short loops, whose lengths vary. Left rolled up, they compile and run quicker."""
    return _for_python(function, is_compact=True)


def _for_python(function: _Function, is_compact: bool) -> _Function:
    if not USES_INTERNALS:  # Numba's own cache can give another signature's code: see `kernel_files`.
        return cast(_Function, numba.njit(**_OPTIONS)(function))
    from glwb_dask.solvers.numba_internals import compile_whole

    folder = cache_folder()
    # Numba reads the folder as it makes a cache, so the user's own kernels are not affected.
    previous = _SETTINGS["CACHE_DIR"]
    _SETTINGS["CACHE_DIR"] = str(folder or "")
    try:
        return cast(_Function, compile_whole(function, bool(folder), is_compact, **_OPTIONS))
    finally:
        _SETTINGS["CACHE_DIR"] = previous
