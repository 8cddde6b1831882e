"""Books of policies: from a file's columns to each policy's settings."""
