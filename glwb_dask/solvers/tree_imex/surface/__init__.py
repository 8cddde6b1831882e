"""The value surface that a solve returns, and its readers: one policy, a book's cohort, and boundaries."""
