"""Defining a sweep: from a file or a dict to a base, axes and outputs."""
