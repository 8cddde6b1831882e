"""The backward solve on a Hull–White tree and a log-account grid. docs/architecture.md explains its arrays.

`grid` chooses the accounts and rate nodes. `backward` takes `events` and `market` in turn, and returns a `surface`.
`forward` runs the same steps transposed. `printed` is the paper's own scheme.
"""
