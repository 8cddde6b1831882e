"""Users' curves, tables and cases, as they are really saved, to model objects."""
