"""The contract as data: its rules, and the dated table of events that they build. Solvers read only the table."""
