"""The market on each path, from files or from the generator."""
