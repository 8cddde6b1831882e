"""Users' curves, tables and cases, as they are really saved, to model objects.

A file passes four stages: `cells` gets its cells, `finding` finds the table among them, `meaning` understands it, and
`checks` asks whether the reading makes sense. `files` is the way in.
"""
