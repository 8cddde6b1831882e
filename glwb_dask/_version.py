__version__ = "0.1.0"

# Raise this with any change that moves computed numbers: a store never mixes two values of it.
NUMERICS_VERSION = 1
