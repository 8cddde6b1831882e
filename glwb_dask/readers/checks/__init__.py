"""Checking a reading against the file's other columns, and against common sense."""
