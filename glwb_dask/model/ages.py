"""The limits of age."""

OLDEST_AGE = 130
DEFAULT_MAX_AGE = 122
