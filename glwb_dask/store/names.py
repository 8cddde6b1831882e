"""Names for arrays that every disk, plain xarray and NetCDF accept."""

import re
from collections.abc import Collection

LABEL, STORED_AS = "label", "stored_as"
"""Attributes of a coordinate whose array cannot have the user's name for it."""


def safe_name(name: str, taken: Collection[str]) -> str:
    """The name itself if it will do. Some disks ignore letter case, and xarray lists coordinates between spaces."""
    plain = name if re.fullmatch(r"\w[\w.@+-]*", name) else "_".join(re.findall(r"\w+", name)) or "label"
    folded = {other.casefold() for other in taken}
    while plain.casefold() in folded:
        plain += "_label"
    return plain
