import sys

__version__ = "0.4.0"

# Raise this with any change that moves computed numbers: a store records which value of it computed each cell.
NUMERICS_VERSION = 4


def product_version() -> str:
    """As the package reports it. Workers and their client must agree on this."""
    return f"{sys.modules[__package__].__version__} (numerics {NUMERICS_VERSION})"
