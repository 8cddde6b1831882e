from pathlib import Path
from typing import Annotated

import typer

from glwb_dask.errors import InputError

_PACKAGE = Path(__file__).parents[1]
_EXAMPLES = ("sweeps/**/*.*", "configs/*.toml", "scripts/array.*")


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to put sweeps/, configs/ and scripts/.")],
) -> None:
    """Copy the ready sweeps, cluster profiles and array scripts into a folder.

    A file that is already there is left as it is.
    """
    # A wheel carries them inside the package, a checkout beside it.
    source = _PACKAGE / "examples" if (_PACKAGE / "examples").is_dir() else _PACKAGE.parent
    copied = 0
    try:
        for file in sorted(path for pattern in _EXAMPLES for path in source.glob(pattern)):
            target = folder / file.relative_to(source)
            if not target.exists():
                target.parent.mkdir(parents=True, exist_ok=True)
                target.write_bytes(file.read_bytes())
                copied += 1
            elif target.read_bytes() != file.read_bytes():
                print(f"Kept your own {target}")
    except OSError as error:
        raise InputError(f"{folder} cannot be written: {error.strerror}.") from None
    print(f"Copied {copied} files. Try: glwb run {folder / 'sweeps' / 'fair_fees.toml'}")
