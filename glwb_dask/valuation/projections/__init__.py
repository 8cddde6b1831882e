"""Projections along market paths: their outputs, for one policy or for part of a book."""
