"""Market paths from files and arrays: their layout, their meaning, and `[projection]`."""
